"""CSV files that are safe to open in a spreadsheet."""

from typing import Any

import pandas as pd


def as_csv(frame: pd.DataFrame) -> bytes:
    """The frame at full precision. Text that could be taken for a formula gets a ' before it."""
    texts = {name: frame[name].map(as_text) for name in frame.select_dtypes(exclude="number")}
    return frame.assign(**texts).to_csv(index=False, lineterminator="\n").encode(errors="replace")


def as_text(cell: Any) -> Any:
    """With a ' before it, if it could be taken for a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
