"""Dynamic programs, prices, bounds and the exact optimum: arrays in, arrays out."""
