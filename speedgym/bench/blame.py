"""Wording for an error that came out of an agent, which may be a user's own code."""

import traceback
from pathlib import Path

_LONGEST_MESSAGE = 400


def describe(error: BaseException) -> str:
    """The error in one line, with the last line of the user's own code that led to it."""
    package = str(Path(__file__).parents[1])
    frames = traceback.extract_tb(error.__traceback__)
    foreign = [frame for frame in frames if not frame.filename.startswith(package)]
    own = [frame for frame in foreign if "site-packages" not in frame.filename]
    message = " ".join(str(error).split())[:_LONGEST_MESSAGE]
    if isinstance(error, ValueError) and frames[-1] not in foreign:
        return message
    place = f" (in {own[-1].name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}{': ' if message else ''}{message}{place}"
