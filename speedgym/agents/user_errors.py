"""Wording for an error that came out of an agent, which may be a user's own code."""

import contextlib
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path

_LONGEST_MESSAGE = 400
_PACKAGE = str(Path(__file__).parents[1])
_PYTHON = sysconfig.get_path("stdlib"), "<frozen "


def describe(error: BaseException) -> str:
    """The error in one line, with the last line of the user's own code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if _is_users(frame.filename)]
    message = " ".join(str(error).split())[:_LONGEST_MESSAGE]
    if isinstance(error, ValueError) and frames[-1].filename.startswith(_PACKAGE):
        return message
    place = f" (in {own[-1].name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}{': ' if message else ''}{message}{place}"


@contextlib.contextmanager
def blaming(agent: str) -> Iterator[None]:
    """Turn whatever the agent raises into a `ValueError` that names it."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise ValueError(f"{agent} failed: {describe(error)}") from error


def _is_users(filename: str) -> bool:
    return not filename.startswith((_PACKAGE, *_PYTHON)) and "site-packages" not in filename
