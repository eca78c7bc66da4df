"""Agents and scenarios as bytes: to reach workers that have none of our files, and to be copied."""

import abc
import functools
import hashlib
import io
import pickle
import sys
import types
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import cloudpickle

from speedgym.agents.user_code import is_users_module

Content = TypeVar("Content")

_NEEDED_TO_MAKE_A_CLASS = "__module__", "__orig_bases__"
_CACHED_FUNCTION = type(functools.cache(len))


class Pickled(Generic[Content]):
    """Something that can be loaded in any process, unless `error` says why it stays in this one.

    Args:
        keeps_state: whether each load must give a new copy, as it was when it was pickled.
    """

    def __init__(self, content: Content, keeps_state: bool) -> None:
        self.keeps_state = keeps_state
        self.error: Exception | None = None
        self._original: Content | None = content
        try:
            self._bytes = _dump(content)
        except Exception as error:  # pickling raises any kind
            self.error = error

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_original": None}

    def digest(self) -> bytes:
        return hashlib.sha256(self._bytes).digest()

    def load(self) -> Content:
        if self._original is not None and (self.error or not self.keeps_state):
            return self._original
        content: Content = (pickle.loads if self.keeps_state else _load_once)(self._bytes)
        return content


# A worker compiles a user's rule for each copy of it that it makes.
_load_once = functools.lru_cache(maxsize=32)(pickle.loads)


def _dump(content: Any) -> bytes:
    """With the code of the user's own modules, or failing that, with their names alone."""
    try:
        return _Pickler(takes_users_modules=True).proven_dump(content)
    except Exception:
        return _Pickler(takes_users_modules=False).proven_dump(content)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, takes_users_modules: bool) -> None:
        self._output = io.BytesIO()
        self._takes_users_modules = takes_users_modules
        self._taken_modules: list[types.ModuleType] = []
        super().__init__(self._output)

    def proven_dump(self, content: Any) -> bytes:
        """Bytes that are known to load."""
        try:
            self.dump(content)
        finally:
            for module in self._taken_modules:
                cloudpickle.unregister_pickle_by_value(module)
        pickle.loads(self._output.getvalue())
        return self._output.getvalue()

    def reducer_override(self, value: Any) -> Any:
        home = _home(value)
        if self._takes_users_modules and home and is_users_module(home):
            if home.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(home)
                self._taken_modules.append(home)
            if isinstance(value, _CACHED_FUNCTION):  # it would be pickled by its name
                return _cached, (value.__wrapped__, value.cache_parameters())
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or type(value) not in (type, abc.ABCMeta) or not reduced[2:]:
            return reduced
        # cloudpickle would know a class again when it loads it, and overwrite the original's
        # methods with copies that no longer see the user's globals. So each load makes a new one.
        empty = {name: own for name, own in vars(value).items() if name in _NEEDED_TO_MAKE_A_CLASS}
        return type(value), (value.__name__, value.__bases__, empty), *reduced[2:]


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _home(value: Any) -> types.ModuleType | None:
    """The module that holds the code of `value`, if it is code."""
    if isinstance(value, types.ModuleType):
        return value
    is_code = isinstance(value, (type, types.FunctionType, _CACHED_FUNCTION))
    return sys.modules.get(value.__module__) if is_code else None
