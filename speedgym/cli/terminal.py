"""What commands print with. Results go to standard output, and progress to standard error."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Console

from speedgym.cli.progress import Progress
from speedgym.support.safe_text import printable

_WIDTH_OF_A_FILE = 160


def console(stderr: bool = False) -> Console:
    """A console that reads no markup, so that a name such as `[bold]` stays text."""
    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if is_terminal else _WIDTH_OF_A_FILE
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def screen_width() -> int | None:
    """That of standard output, if it is a terminal."""
    screen = console()
    return screen.width if screen.is_terminal else None


def tell(message: str) -> None:
    """One line of progress or advice, on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


@contextlib.contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float, float], None]]:
    """Yields `update(done, total)`. The bar goes when the work is done."""
    with Progress(description) as progress:
        yield progress.update
