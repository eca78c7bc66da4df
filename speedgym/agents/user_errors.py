"""Telling a user's own code from the rest, and wording the errors that come out of it."""

import contextlib
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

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
