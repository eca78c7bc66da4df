"""Where compiled code is kept on disk, and which functions may be kept there.

Numba's own cache goes stale when a kernel in another file changes, and raises where no folder is
writable. So each module gets a folder named after its source and the sources that it imports, and
goes without one where none can be written. No key can cover the globals and closures that are
frozen into a user's function, so only speedgym's own are kept.
"""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).resolve().parent.parent
_IMPORT = re.compile(r"^from speedgym\.([\w.]+) import ([\w, ]*)", re.MULTILINE)


def is_own(function: Callable[..., Any]) -> bool:
    """Whether the function is all in speedgym's source: written there, and no closure."""
    source = Path(function.__code__.co_filename).resolve()
    return source.is_relative_to(_PACKAGE) and source.is_file() and not function.__closure__


@functools.cache
def cache_folder(source: Path) -> Path | None:
    """The folder for the kernels of this file, or None if none can be written."""
    settings = numba.__version__, numba.config.BOUNDSCHECK, numba.config.OPT
    digest = hashlib.sha256(repr(settings).encode())
    try:
        for path in sorted(_with_imports(source, set())):
            digest.update(path.read_bytes())
        root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(root, "speedgym", f"{source.stem}-{digest.hexdigest()[:16]}")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None
    return folder


def _with_imports(source: Path, seen: set[Path]) -> set[Path]:
    seen.add(source)
    for imported in _imports(source):
        if imported not in seen:
            _with_imports(imported, seen)
    return seen


@functools.cache
def _imports(source: Path) -> list[Path]:
    candidates = []
    for module, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        base = _PACKAGE.joinpath(*module.split("."))
        candidates.append(base.with_suffix(".py"))
        candidates += [base / f"{name.strip()}.py" for name in names.split(",")]
    return [path for path in candidates if path.is_file()]
