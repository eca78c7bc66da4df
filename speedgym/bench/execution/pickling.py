"""Agents and scenarios as bytes: to reach workers that have none of our files, and to be copied."""

import functools
import hashlib
import io
import pickle
import sys
import types
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import cloudpickle

from speedgym.agents.user_errors import is_users_module

Content = TypeVar("Content")

_CLASS_MAKERS = ("_make_skeleton_class", "_make_skeleton_enum")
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
        return _as_new_class(super().reducer_override(value))


def _as_new_class(reduced: Any) -> Any:
    """Have each load build a class anew.

    Left alone, cloudpickle knows the class again by an id, and overwrites the original's methods
    with copies that no longer see the user's globals.
    """
    if reduced is NotImplemented or reduced[0].__name__ not in _CLASS_MAKERS:
        return reduced
    make_class, (*arguments, _class_id, extra), *state = reduced
    return make_class, (*arguments, None, extra), *state


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _home(value: Any) -> types.ModuleType | None:
    """The module that holds the code of `value`, if it is code."""
    if isinstance(value, types.ModuleType):
        return value
    is_code = isinstance(value, (type, types.FunctionType, _CACHED_FUNCTION))
    return sys.modules.get(value.__module__) if is_code else None
