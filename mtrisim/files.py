"""Writing files so that a failure is named and leaves no half of one."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from mtrisim.errors import WriteError


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError into a WriteError about `path`."""
    try:
        yield
    except OSError as error:
        raise WriteError(f"{path} cannot be written: {error.strerror or error}") from error


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` if the block ends well."""
    draft = path.with_name(f".{path.name}.draft")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def replace_file(path: Path, content: bytes) -> None:
    """Give `path` this content, whole or not at all."""
    with drafting(path) as draft:
        draft.write_bytes(content)
