"""Names for the array types that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]
Record = Any
"""One of `Records` inside a kernel, whose fields are attributes that can be set."""


def record(ints: str, floats: str = "") -> np.dtype[Any]:
    """The type of records with these fields."""
    kinds = (ints, np.int64), (floats, np.float64)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)
