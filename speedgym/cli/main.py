"""`speedgym COMMAND ...`: find the command, parse its options, and print any error as one line."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from speedgym.cli.interrupts import Interrupts
from speedgym.support.checks import unknown_name
from speedgym.support.registration import register_envs
from speedgym.support.text import printable
from speedgym.version import __version__

COMMANDS = {
    "benchmark": "compare agents on the same jobs, and say how far each is from optimal",
    "score": "score agents on the tasks, from 0 for EQUI to 1 for hindsight",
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
    from speedgym.cli.parsing import parse  # the overview needs none of it

    if (options := parse(name, flags)) is None:
        return 0
    register_envs()
    module = importlib.import_module(f"speedgym.cli.{name.replace('-', '_')}")
    return int(module.run(options) or 0)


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


def _cause(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; ask for fewer jobs, episodes or envs."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return " ".join(str(error).splitlines())
