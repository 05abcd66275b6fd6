"""How figures are put into words, the same in the terminal and in the report."""

import math


def percent(share: float) -> str:
    """A share as a percentage, with fewer decimals as it grows, and a dash for none."""
    if math.isnan(share):
        return "-"
    decimals = 2 if abs(share) < 0.1 else 1 if abs(share) < 1 else 0
    return f"{round(100 * share, decimals) + 0.0:,.{decimals}f}%"
