"""How speedgym compiles: serial kernels without the GIL, cached on all that they depend on.

Numba's own cache goes stale when a kernel in another file changes, and raises where no folder is
writable. So each module gets a cache folder named after its source and the sources that it
imports, and goes without one where none can be written.
"""

import contextlib
import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parent.parent
_IMPORT = re.compile(r"^from speedgym\.([\w.]+) import ([\w, ]*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that makes no array. It pays for no reference counts."""
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """As `kernel`, and always inlined into compiled callers: for small parts of a hot loop."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes or returns arrays."""
    return _compile(function, _nrt=True)


def address_of(compiled: Any, argument_types: tuple[Any, ...]) -> int:
    """Where the machine code of a kernel is, for these types. It lives as long as the kernel."""
    compiled.compile(argument_types)
    result = compiled.overloads[argument_types]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _compile(function: Function, **options: bool) -> Function:
    with _cache_of(function) as cache:
        compiler = numba.njit(cache=cache, nogil=True, error_model="numpy", **options)
        return cast(Function, compiler(function))


@contextlib.contextmanager
def _cache_of(function: Callable[..., Any]) -> Iterator[bool]:
    """Point numba at the function's cache folder, and say whether there is one."""
    folder = _cache_folder(Path(function.__code__.co_filename).resolve())
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder) if folder else before
    try:
        yield folder is not None
    finally:
        numba.config.CACHE_DIR = before


@functools.cache
def _cache_folder(source: Path) -> Path | None:
    try:
        digest = hashlib.sha256(numba.__version__.encode())
        for path in sorted(_with_imports(source, set())):
            digest.update(_text(path).encode())
        folder = _cache_root() / f"{source.stem}-{digest.hexdigest()[:16]}"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None
    return folder


def _cache_root() -> Path:
    chosen = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME")
    return Path(chosen or Path.home() / ".cache") / "speedgym"


def _with_imports(source: Path, seen: set[Path]) -> set[Path]:
    seen.add(source)
    for imported in _imports(source):
        if imported not in seen:
            _with_imports(imported, seen)
    return seen


@functools.cache
def _imports(source: Path) -> list[Path]:
    candidates = []
    for module, names in _IMPORT.findall(_text(source)):
        base = _PACKAGE.joinpath(*module.split("."))
        candidates.append(base.with_suffix(".py"))
        candidates += [base / f"{name.strip()}.py" for name in names.split(",")]
    return [path for path in candidates if path.is_file()]


@functools.cache
def _text(source: Path) -> str:
    return source.read_text(encoding="utf-8")
