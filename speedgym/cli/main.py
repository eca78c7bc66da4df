"""`speedgym COMMAND ...`: find the command, parse its options, and print any error as one line."""

import contextlib
import importlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from speedgym.cli.interrupts import Interrupts
from speedgym.support.names import unknown_name
from speedgym.support.safe_text import printable
from speedgym.version import __version__

COMMANDS = {
    "benchmark": "compare agents on the same jobs, and say how far each is from optimal",
    "what-if": "say what a power cap would cost on your job log, in waits, money and CO2",
    "train": "train a policy with PPO",
    "trace": "say what was read from a job log, and what was left out",
    "report": "draw a saved result again",
    "render": "draw agents side by side on the same jobs, as a GIF or PNG",
    "paper": "repeat the paper's four figures",
    "worst-case": "search for the jobs on which an agent does worst",
    "speed": "measure the envs, simulate and training against their baselines",
}

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack × or a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with Interrupts(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _run(words)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"speedgym: {printable(_cause(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt as interrupt:
        print(f"speedgym: interrupted. {printable(str(interrupt))}".strip(), file=sys.stderr)
        return INTERRUPTED


def _run(words: list[str]) -> int:
    if words[:1] == ["--version"]:
        print(f"speedgym {__version__}")
        return 0
    if not words or words[0] in ("-h", "--help"):
        print(_overview())
        return 0
    name, *flags = words
    if name not in COMMANDS:
        raise unknown_name("command", name, COMMANDS)
    module = name.replace("-", "_")
    declared = importlib.import_module(f"speedgym.cli.options.{module}").Options
    if (options := _parse(declared, f"speedgym {name}", flags)) is None:
        return 0
    return int(importlib.import_module(f"speedgym.cli.{module}").run(options) or 0)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Without the line of our source that Python would add."""
    print(f"speedgym: warning: {printable(str(message))}", file=sys.stderr)


def _overview() -> str:
    commands = "\n".join(f"  {name:<12}{summary}" for name, summary in COMMANDS.items())
    return (
        "usage: speedgym COMMAND [OPTIONS]\n\nScheduling jobs under a power cap.\n\n"
        f"{commands}\n\n"
        "`speedgym COMMAND --help` gives a command's options and an example.\n"
        "`speedgym --version` gives the version."
    )


class _Capture(io.StringIO):
    encoding = "utf-8"  # tyro draws its boxes only for a stream that says so


def _parse(options: type, program: str, flags: list[str]) -> Any:
    """The parsed options, or None if help was asked for and shown."""
    import tyro

    shown, complaint = _Capture(), _Capture()
    config = (tyro.conf.FlagCreatePairsOff, tyro.conf.OmitArgPrefixes, tyro.conf.DisallowNone)
    try:
        with contextlib.redirect_stdout(shown), contextlib.redirect_stderr(complaint):
            return tyro.cli(options, prog=program, args=flags, config=config)
    except SystemExit as stop:
        if not stop.code:
            print(_without_empty_defaults(shown.getvalue()), end="")
            return None
        raise ValueError(f"{_unboxed(complaint.getvalue())} See `{program} --help`.") from None


def _without_empty_defaults(help_text: str) -> str:
    """tyro adds "(default: None)" to each flag that is simply left out, often over two lines."""
    blanked = re.sub(
        r"\(default:[\s│]*(None|False|)\)",
        lambda found: re.sub(r"[^\n│]", " ", found[0]),
        help_text,
    )
    return re.sub(r"^│ *│\n", "", blanked, flags=re.MULTILINE)


def _unboxed(complaint: str) -> str:
    """The first paragraph of the box that tyro draws round an error."""
    plain = re.sub(r"\x1b\[[0-9;]*m", "", complaint)
    lines = [line.strip("│ ") for line in plain.splitlines() if line.startswith("│")]
    paragraph = " ".join(lines).split("──")[0]
    paragraph = re.sub(r"'None', |, 'None'", "", paragraph)  # listed, though it is no choice
    return " ".join((paragraph or plain).split()).rstrip(".") + "."


def _cause(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; ask for fewer jobs, episodes or envs."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return " ".join(str(error).splitlines())
