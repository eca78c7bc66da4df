"""Policies named as `file.py:function` or `module:function`."""

import contextlib
import hashlib
import importlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from speedgym.agents.base import Agent
from speedgym.agents.group import Group
from speedgym.agents.sb3_model import is_sb3_model
from speedgym.agents.user_errors import errors_of, is_users_module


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
