"""From values and what is free to the schedule of one slot."""
