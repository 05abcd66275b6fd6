"""The bundled scenarios."""

import fnmatch
import re
from pathlib import Path
from typing import NamedTuple

from mtrisim.errors import InputError, suggest
from mtrisim.files import replace_file
from mtrisim.scenario.scenario import Scenario, load_scenario

_PACKAGE = Path(__file__).parents[1]
FOLDER = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent / "scenarios"
_ROW = re.compile(r"^\| \[([\w-]+)\]\((\S+)\) \| (.+) \|$", re.MULTILINE)


class Example(NamedTuple):
    """A row of the table in the folder's README."""

    file: str
    description: str


def catalogue() -> dict[str, Example]:
    """The examples by name, simplest first."""
    rows = _ROW.findall((FOLDER / "README.md").read_text(encoding="utf-8"))
    return {name: Example(file, description) for name, file, description in rows}


def example(name: str) -> Scenario:
    """The bundled scenario of this name, as `mtrisim examples` lists it."""
    return load_scenario(FOLDER / _file(name))


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy an example and the files that it names into `folder`, unless that would change one."""
    first = FOLDER / _file(name)
    bundled = {
        path.relative_to(first.parent).as_posix()
        for path in first.parent.rglob("*")
        if path.is_file() and path.suffix not in (".md", ".pyc")
    }
    needed = [first.name]
    for file in needed:
        lines = (first.parent / file).read_text(encoding="utf-8").splitlines()
        code = "\n".join(line for line in lines if not line.lstrip().startswith("#"))
        # A name such as curves/{curve}.csv stands for all that fit it.
        names = {
            re.sub(r"\{\w+\}", "*", n) for n in re.findall(r"(?:[\w./-]|(?<=/)\{\w+\})+", code)
        }
        needed += sorted({f for name in names for f in fnmatch.filter(bundled, name)} - set(needed))
    contents = {folder / file: (first.parent / file).read_bytes() for file in needed}
    for path, content in contents.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists and differs from the example's; move it away first")
    for path, content in contents.items():
        replace_file(path, content)
    return list(contents)


def _file(name: str) -> str:
    examples = catalogue()
    for key, (file, _) in examples.items():
        if name in (key, file):
            return file
    raise InputError(f"there is no example {name!r}. {suggest(name, examples)}")
