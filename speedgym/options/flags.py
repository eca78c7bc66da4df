"""How a field of a dataclass is typed on the command line. Its docstring is its help."""

import dataclasses
from typing import Any, TypeVar

Options = TypeVar("Options")


def flag(metavar: str | None = None, typed_as: Any = None, default: Any = None, **more: Any) -> Any:
    """A field of which Python may give more than the flag, which is a text unless `typed_as`.

    `more` may have `help`, `aliases`, or `positional`. A flag typed as a list may be repeated.
    """
    metadata = {"metavar": metavar, "typed_as": typed_as, **more}
    return dataclasses.field(default=default, metadata=metadata)


def hidden(default: Any = None) -> Any:
    """A field that only Python can give."""
    return dataclasses.field(default=default, metadata={"hidden": True})


def given(options: Any) -> dict[str, Any]:
    """The fields that differ from their defaults, with those of nested groups, as keywords."""
    keywords: dict[str, Any] = {}
    for field in dataclasses.fields(options):
        value = getattr(options, field.name)
        if dataclasses.is_dataclass(value):
            keywords |= given(value)
        elif value not in (field.default, [], ()):
            keywords[field.name] = value
    return keywords


def split(kind: type[Options], keywords: dict[str, Any]) -> tuple[Options, dict[str, Any]]:
    """The dataclass of those keywords that are its fields, and the other keywords."""
    own = {field.name for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    others = {name: value for name, value in keywords.items() if name not in own}
    return kind(**{name: keywords[name] for name in own & keywords.keys()}), others
