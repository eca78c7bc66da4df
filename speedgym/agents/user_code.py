"""Users' own code: policies named as `file.py:function` or `module:function`, and their errors."""

import contextlib
import hashlib
import importlib
import sys
import sysconfig
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from speedgym.agents.base import Agent
from speedgym.agents.run_folder import Group
from speedgym.agents.sb3_model import is_sb3_model


def load_policy(name: str) -> Any:
    """The policy, model or group that `name` points to; for a class, a new instance.

    The user's own modules are marked to be pickled by value, so that the policy reaches workers
    that share no disk with this machine.
    """
    location, _, attribute = name.rpartition(":")
    known_modules = set(sys.modules)
    is_file = location.endswith(".py")
    folder = Path(location).resolve().parent if is_file else Path.cwd()
    if is_file and not Path(location).is_file():
        raise ValueError(f"{location}: No such file; check the path.")
    with errors_of(location, "failed to load"), _importable(folder):
        module = _run_file(Path(location)) if is_file else importlib.import_module(location)
    for loaded in module, *(sys.modules[new] for new in set(sys.modules) - known_modules):
        if is_users_module(loaded) and folder in Path(str(loaded.__file__)).resolve().parents:
            cloudpickle.register_pickle_by_value(loaded)
    policy = _attribute(module, attribute, location)
    with errors_of(name, "failed to load"):
        return policy() if isinstance(policy, type) else policy


def _run_file(path: Path) -> types.ModuleType:
    source = path.read_bytes()
    digest = hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:12]
    module = types.ModuleType(f"speedgym_policy_{digest}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module  # dataclasses look their module up
    exec(compile(source, path, "exec"), vars(module))
    return module


def _attribute(module: types.ModuleType, attribute: str, location: str) -> Any:
    found = getattr(module, attribute, None)
    if callable(found) or is_sb3_model(found) or isinstance(found, Group):
        return found
    own = [
        name
        for name, value in vars(module).items()
        if isinstance(value, Agent | Group)
        or (callable(value) and getattr(value, "__module__", None) == module.__name__)
    ]
    raise ValueError(
        f"{location} has no function {attribute!r}. It has: {', '.join(own) or 'none'}."
    )


@contextlib.contextmanager
def _importable(folder: Path) -> Iterator[None]:
    """Let imports find the folder's modules, as when Python runs a script in it."""
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))


_LONGEST_MESSAGE = 400
_PACKAGE = Path(__file__).resolve().parents[1]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()


def describe(error: BaseException) -> str:
    """The error in one line, with the last line of the user's own code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if _is_users_file(frame.filename)]
    message = " ".join(str(error).split())[:_LONGEST_MESSAGE]
    if isinstance(error, ValueError) and _PACKAGE in Path(frames[-1].filename).resolve().parents:
        return message
    place = f" (in {own[-1].name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}{': ' if message else ''}{message}{place}"


@contextlib.contextmanager
def errors_of(subject: str, failed: str = "failed") -> Iterator[None]:
    """Turn whatever an agent or its file raises into a `ValueError` that names it."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise ValueError(f"{subject} {failed}: {describe(error)}") from error


def is_users_module(module: ModuleType) -> bool:
    """Whether it is a script, or Python source that is neither speedgym nor installed."""
    if not isinstance(file := getattr(module, "__file__", None), str):
        return getattr(module, "__name__", None) == "__main__"
    return file.endswith(".py") and _is_users_file(file)


def _is_users_file(filename: str) -> bool:
    path = Path(filename).resolve()
    is_installed = {"site-packages", "dist-packages"} & set(path.parts)
    is_ours_or_pythons = {_PACKAGE, _STANDARD_LIBRARY} & set(path.parents)
    return not (is_installed or is_ours_or_pythons or filename.startswith("<frozen "))
