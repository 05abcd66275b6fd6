"""The temporary folder of a result."""

import multiprocessing
import os
import shutil
import weakref
from typing import Any, Self


class Scratch:
    """Deletes a folder when it is collected. A worker process hands that duty on with a result."""

    def __init__(self, path: str, is_owner: bool = True) -> None:
        self.path = path
        self.delete = weakref.finalize(self, _delete, path, os.getpid())
        if not is_owner:
            self.delete.detach()

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        is_handed_on = multiprocessing.parent_process() is not None and self.delete.detach()
        return Scratch, (self.path, bool(is_handed_on))


def _delete(path: str, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)
