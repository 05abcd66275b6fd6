"""The versions of what computes the results."""

import functools
import platform
from importlib import metadata

from mtrisim.version import VERSION

DECISIVE = ("mtrisim", "numba", "numpy", "scipy", "simpy")
"""The packages that can change a result."""


@functools.cache
def versions() -> dict[str, str]:
    """Those of this process."""
    libraries = (*DECISIVE[1:], "pandas", "pyarrow")
    own = {"mtrisim": VERSION, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in libraries}


def version_difference(there: dict[str, str], here: dict[str, str]) -> str | None:
    """The first difference that can matter. Pickled code ties a study to its Python release."""
    for name in (*DECISIVE, "python"):
        pair = [str(each.get(name)) for each in (there, here)]
        if len({each.rpartition(".")[0] if name == "python" else each for each in pair}) > 1:
            return f"the version of {name}: {pair[0]} there, {pair[1]} here"
    return None
