"""Where compiled code is kept on disk, and which functions may be kept there.

Numba's own cache goes stale when a callee or a constant in another file changes. So a kernel's
folder is named after all that compiling freezes into it: its code, and the values of the globals
that it reads, however they were imported. That cannot be told of a user's function, so only
speedgym's own are kept.
"""

import functools
import hashlib
import os
import tempfile
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

_PACKAGE = Path(__file__).resolve().parent.parent


def is_own(function: Callable[..., Any]) -> bool:
    """Whether the function is all in speedgym's source: written there, and no closure."""
    source = Path(function.__code__.co_filename).resolve()
    return source.is_relative_to(_PACKAGE) and source.is_file() and not function.__closure__


def cache_folder(function: Callable[..., Any]) -> Path | None:
    """The folder for this kernel, or None if none can be written."""
    digest = hashlib.sha256(repr([_compiler(), *_frozen(function, [], set())]).encode())
    try:
        root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(root, "speedgym", f"{function.__name__}-{digest.hexdigest()[:16]}")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None
    return folder


@functools.cache
def _compiler() -> tuple[Any, ...]:
    """This package extends Numba in ways that no global shows, so all of its source counts."""
    sources = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    settings = numba.config.BOUNDSCHECK, numba.config.OPT
    return hashlib.sha256(sources).hexdigest(), numba.__version__, *settings


def _frozen(value: Any, names: list[str], seen: set[Any]) -> Iterator[Any]:
    """What a kernel takes in with `value`. `names` are the attributes that it may read."""
    if hasattr(value, "py_func"):
        yield sorted(value.targetoptions.items())
        value = value.py_func
    if isinstance(value, types.FunctionType):
        yield value.__module__, value.__qualname__
        if is_own(value) and value not in seen:
            seen.add(value)
            yield from _frozen_code(value.__code__, value.__globals__, seen)
            yield from _frozen(value.__defaults__, names, seen)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
        if value.__name__.startswith("speedgym") and (key := (value, *names)) not in seen:
            seen.add(key)
            members = [vars(value)[name] for name in names if name in vars(value)]
            yield from _frozen(members, names, seen)
    elif isinstance(value, tuple | list):
        yield type(value), len(value)
        for item in value:
            yield from _frozen(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    else:
        yield value, getattr(value, "_fields", None)


def _frozen_code(code: types.CodeType, scope: dict[str, Any], seen: set[Any]) -> Iterator[Any]:
    names = list(code.co_names)
    yield code.co_code, code.co_argcount, names
    for constant in code.co_consts:
        is_code = isinstance(constant, types.CodeType)
        yield from _frozen_code(constant, scope, seen) if is_code else [constant]
    yield from _frozen([scope[name] for name in names if name in scope], names, seen)
