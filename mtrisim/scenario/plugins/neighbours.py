"""The modules beside a user's file that its functions import."""

import ast
import builtins
import contextlib
import hashlib
import importlib.util
import os
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, cast

import simpy

MACHINERY = (
    f"{Path(__file__).parents[2]}{os.sep}",
    f"{Path(simpy.__file__).parent}{os.sep}",
    contextlib.__file__,
    "<frozen importlib",
)
LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_IMPORTING = threading.RLock()


def digest_of(sources: list[bytes]) -> str:
    """The same for any line endings."""
    return hashlib.sha256(b"\0".join(sources).replace(b"\r\n", b"\n")).hexdigest()


class LateImports:
    """The `__import__` of a file that imports its neighbours inside functions.

    It holds their sources, so it needs no disk, and its own modules, so that two folders may each
    have a `helper.py`. A copy has the `early` modules, which ran with the file, as they are, and
    runs the others when they are imported.
    """

    def __init__(self) -> None:
        self.files: dict[str, tuple[str, bytes]] = {}
        self.modules: dict[str, ModuleType] = {}
        self.early: dict[str, ModuleType] = {}

    @classmethod
    def of(cls, path: Path) -> "LateImports | None":
        """All neighbours that a file's import statements lead to, if any stands in a function."""
        found, is_needed, waiting = cls(), False, [("", _read(str(path)))]
        for package, source in waiting:
            for name, is_late in _imports(source, package):
                for each, file in _beside(name, path.parent):
                    is_needed |= is_late
                    if each not in found.files:
                        found.files[each] = file, _read(file)
                        home = each if _is_package(file) else each.rpartition(".")[0]
                        waiting.append((home, found.files[each][1]))
        return found if is_needed else None

    @classmethod
    def serving(cls, function: FunctionType) -> "LateImports | None":
        """Those of a function, also if Python itself ran its file."""
        names = function.__globals__
        if isinstance(own := cast(Any, function).__builtins__.get("__import__"), cls):
            return own
        file = str(names.get("__file__"))
        is_own = is_users_file(file) and not file.startswith(MACHINERY)
        return cls.of(Path(file).absolute()) if is_own and not names.get("__package__") else None

    def digest(self) -> str:
        """A digest of the sources."""
        return digest_of([self.files[name][1] for name in sorted(self.files)])

    def builtins(self) -> dict[str, Any]:
        """The `__builtins__` of code that imports through this."""
        return vars(builtins) | {"__import__": self}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"modules": dict(self.early)}

    def __call__(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        top = (globals["__package__"] or "" if level else name).partition(".")[0]
        with self._in_force() if top in self.files else contextlib.nullcontext():
            return builtins.__import__(name, globals, locals, fromlist, level)

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """With the next two methods, what Python asks of a finder and a loader."""
        if name not in self.files:
            return None
        file, loader = self.files[name][0], cast(Any, self)
        folders = [os.path.dirname(file)] if _is_package(file) else None
        return importlib.util.spec_from_file_location(
            name, file, loader=loader, submodule_search_locations=folders
        )

    def create_module(self, spec: ModuleSpec) -> None:
        """A plain module will do."""

    def exec_module(self, module: ModuleType) -> None:
        """Run a neighbour."""
        file, source = self.files[module.__name__]
        vars(module)["__builtins__"] = self.builtins()
        exec(compile(source, file, "exec"), vars(module))

    @contextlib.contextmanager
    def _in_force(self) -> Iterator[None]:
        with _IMPORTING:
            if self in sys.meta_path:
                yield
                return
            others = _take(self.files)
            sys.modules.update(self.modules)
            sys.meta_path.insert(0, self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                self.modules = _take(self.files)
                sys.modules.update(others)


def _take(names: Iterable[str]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in names if name in sys.modules}


def _read(file: str) -> bytes:
    return Path(file).read_bytes() if os.path.isfile(file) else b""


def _is_package(file: str) -> bool:
    return os.path.basename(file) == "__init__.py"


def _imports(source: bytes, package: str) -> Iterator[tuple[str, bool]]:
    """Each name that may be an imported module, and whether a function imports it."""
    try:
        waiting: list[tuple[ast.AST, bool]] = [(ast.parse(source), False)]
    except (SyntaxError, ValueError):
        return
    for node, is_late in waiting:
        if isinstance(node, ast.Import):
            yield from ((alias.name, is_late) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from ((f"{base}.{alias.name}", is_late) for alias in node.names)
        is_inside = is_late or isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
        children = ast.iter_child_nodes(node)
        waiting += [(child, is_inside) for child in children if not isinstance(child, ast.expr)]


def _beside(name: str, folder: Path) -> Iterator[tuple[str, str]]:
    """The names and files of the modules in `folder` along a dotted name. Libraries go first."""
    parts = name.split(".")
    for count, part in enumerate(parts, 1):
        files = folder / part / "__init__.py", folder / f"{part}.py"
        file = next(filter(os.path.isfile, files), files[0] if (folder / part).is_dir() else None)
        if file is None or (count == 1 and _is_library(part)):
            return
        yield ".".join(parts[:count]), str(file)
        folder /= part


def _is_library(name: str) -> bool:
    if name == "mtrisim" or name in sys.stdlib_module_names:
        return True
    folders = [each for each in sys.path if not is_users_file(os.path.join(each, f"{name}.py"))]
    return PathFinder.find_spec(name, folders) is not None


def is_users_file(file: str) -> bool:
    """Whether it is Python source that is not installed."""
    return file.endswith(".py") and not file.startswith(LIBRARIES) and "-packages" not in file
