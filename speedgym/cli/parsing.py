"""From a command's words to its dataclass, with tyro; and back, for a result that names them."""

import contextlib
import dataclasses
import io
import shlex
import typing
from collections.abc import Mapping
from typing import Annotated, Any

import tyro

from speedgym.cli import commands

_CONFIG = tyro.conf.FlagCreatePairsOff, tyro.conf.OmitArgPrefixes, tyro.conf.DisallowNone


class _Capture(io.StringIO):
    encoding = "utf-8"  # tyro draws its boxes only for a stream that says so


def parse(command: str, words: list[str]) -> Any:
    """The parsed options, or None if help was asked for and shown."""
    options, program = getattr(commands, command.title().replace("-", "")), f"speedgym {command}"
    _refuse_repeats(options, words)
    try:
        with contextlib.redirect_stderr(complaint := _Capture()):
            return tyro.cli(_annotated(options), prog=program, args=words, config=_CONFIG)
    except SystemExit as stop:
        if stop.code:
            raise ValueError(f"{_one_line(complaint.getvalue())} See `{program} --help`.") from None
        return None


def _refuse_repeats(options: type, words: list[str]) -> None:
    """Of a flag with several values that is given twice, tyro would drop the first ones."""
    for field in dataclasses.fields(options):
        option = f"--{field.name.replace('_', '-')}"
        is_several = typing.get_origin(field.metadata.get("typed_as") or field.type) is tuple
        if is_several and words.count(option) > 1:
            raise ValueError(f"{option} is given twice; give it once, with all of its values.")


def _annotated(options: type) -> Any:
    """A subclass whose annotations say to tyro what `options.flags` has noted of each field."""
    fields: list[Any] = []
    for field in dataclasses.fields(options):
        noted = dict(field.metadata)
        kind: Any = noted.pop("typed_as", None) or (str if field.type is Any else field.type)
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            group = _annotated(kind)
            fields.append((field.name, group, dataclasses.field(default_factory=group)))
            continue
        marks: list[Any] = [tyro.conf.Suppress] * noted.pop("hidden", False)
        marks += [tyro.conf.Positional] * noted.pop("positional", False)
        default = dataclasses.field(default=field.default)
        if typing.get_origin(kind) is list:
            marks.append(tyro.conf.UseAppendAction)
            default = dataclasses.field(default_factory=list)
        elif field.default is None:
            kind |= None
        if field.default in (None, ()) or isinstance(field.default, bool):
            noted["help_behavior_hint"] = ""  # in place of "(default: None)"
        fields.append((field.name, Annotated[kind, *marks, tyro.conf.arg(**noted)], default))
    # The function that gets the values checks them, and its errors say more than tyro's.
    namespace = {"__doc__": options.__doc__, "__post_init__": lambda _: None}
    more: Any = {"bases": (options,), "namespace": namespace}
    return dataclasses.make_dataclass(options.__name__, fields, frozen=True, kw_only=True, **more)


def _one_line(complaint: str) -> str:
    """The first paragraph of the box that tyro draws round an error; or else all that it said."""
    inside = " ".join(line.strip("│ ") for line in complaint.splitlines() if line.startswith("│"))
    words = (inside.split("──")[0].split("Got errors")[0] or complaint).split()
    return " ".join(words).replace("'None', ", "").replace(", 'None'", "").rstrip(".") + "."


def command_line(first_words: list[str], keywords: Mapping[str, Any]) -> str:
    words = ["speedgym", *first_words]
    for name, value in keywords.items():
        option = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            words.append(
                option if value else f"--{'non' if name == 'clairvoyant' else 'no'}-{name}"
            )
        elif isinstance(value, list):  # a flag that is given once for each value
            words += [f"{option}={each}" for each in value]
        else:
            words += [option, *map(str, value if isinstance(value, tuple) else [value])]
    return shlex.join(words)
