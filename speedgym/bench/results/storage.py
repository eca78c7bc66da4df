"""Reading JSON into dataclasses, checked against their annotations."""

import dataclasses
import functools
import types
import typing
from typing import Any, NewType

# A stored float is an amount: it is not negative unless it is Signed, and none comes near this.
_LARGEST = 1e200
Signed = NewType("Signed", float)

# The metadata of a field that a later version brought. Read from an earlier one, it is None.
ADDED = {"added": True}


class DamagedError(ValueError):
    """A stored value is not of the kind that belongs in its place."""


def read_as(kind: Any, value: Any, place: str) -> Any:
    """`value` as a `kind`. Keys that `kind` lacks are passed over, so a format can gain some."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return _read_any_of(parts, value, place)
    if dataclasses.is_dataclass(kind) and isinstance(value, dict):
        return _read_fields(kind, value, place)
    if origin is list and isinstance(value, list):
        return [read_as(parts[0], item, f"{place}[{at}]") for at, item in enumerate(value)]
    if origin is tuple and isinstance(value, list) and len(value) == len(parts):
        return tuple(read_as(part, item, place) for part, item in zip(parts, value, strict=True))
    if origin is dict and isinstance(value, dict):
        return {key: read_as(parts[1], item, f"{place}.{key}") for key, item in value.items()}
    if kind in (float, Signed) and type(value) in (int, float):
        if (0 if kind is float else -_LARGEST) <= value <= _LARGEST:
            return float(value)
    elif type(value) is kind:
        return value
    raise DamagedError(f"{place} is {value!r:.40}")


def _read_any_of(kinds: tuple[Any, ...], value: Any, place: str) -> Any:
    faults = []
    for kind in kinds:
        try:
            return read_as(kind, value, place)
        except DamagedError as fault:
            faults.append(fault)
    raise faults[0]


def _read_fields(kind: Any, stored: dict[str, Any], place: str) -> Any:
    fields = {}
    may_lack = {field.name for field in dataclasses.fields(kind) if field.metadata == ADDED}
    for name, annotation in _stored_fields(kind).items():
        where = f"{place}.{name}" if place else name
        if name not in stored and name not in may_lack:
            raise DamagedError(f"{where} is missing")
        fields[name] = read_as(annotation, stored.get(name), where)
    return kind(**fields)


def as_json(value: Any) -> Any:
    """The plain lists and dicts that `read_as` reads back."""
    if dataclasses.is_dataclass(value):
        kind: type = type(value)
        return {name: as_json(getattr(value, name)) for name in _stored_fields(kind)}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    return value


@functools.cache
def _stored_fields(kind: Any) -> dict[str, Any]:
    annotations = typing.get_type_hints(kind)
    names = (field.name for field in dataclasses.fields(kind))
    return {name: annotations[name] for name in names if not name.startswith("_")}
