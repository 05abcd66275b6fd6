"""With MTRISIM_QUICK set, the longer scripts take small sizes, to show that they work."""

import os


def size(full: int, quick: int) -> int:
    return quick if os.environ.get("MTRISIM_QUICK") else full
