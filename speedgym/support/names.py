"""Refusing a name that is not known."""

from collections.abc import Iterable


def unknown_name(kind: str, name: object, known: Iterable[str], also: str = "") -> ValueError:
    """The error for a name that is not among the `known` ones."""
    return ValueError(f"unknown {kind} {name!r}. Choose from: {', '.join(known)}{also}.")
