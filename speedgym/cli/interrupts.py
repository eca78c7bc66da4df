"""Ctrl-C as one clean KeyboardInterrupt, whatever the command is in the middle of.

Python prints and drops an exception that is raised in a finaliser or in a callback from C, and a
library that is interrupted as it loads may raise something else in its place.
"""

import signal
import sys
import threading
from types import FrameType
from typing import Any

_RETRY_SECONDS = 0.02


class Interrupts:
    """A context in which that holds. It leaves a program's own handling of the signal alone."""

    def __enter__(self) -> None:
        self._has_come = False
        self._retry: threading.Timer | None = None
        self._is_ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._is_ours:
            signal.signal(signal.SIGINT, self._handle)
            self._other_hook, sys.unraisablehook = sys.unraisablehook, self._on_unraisable

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        if self._is_ours:
            if self._retry:
                self._retry.cancel()
            signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.unraisablehook = self._other_hook
        if self._has_come and (kind is None or issubclass(kind, Exception)):
            raise KeyboardInterrupt

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self._has_come = True
        if not _is_called_by_llvm(frame):
            raise KeyboardInterrupt
        self._try_again()

    def _on_unraisable(self, dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            self._try_again()
        elif not self._has_come:
            self._other_hook(dropped)

    def _try_again(self) -> None:
        self._retry = threading.Timer(_RETRY_SECONDS, _interrupt_main_thread)
        self._retry.start()


def _interrupt_main_thread() -> None:
    """Only a signal that is sent to the thread itself wakes it from a wait."""
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _is_called_by_llvm(frame: FrameType | None) -> bool:
    """LLVM would go on without the machine code that it was asking for."""
    while frame and not frame.f_globals.get("__name__", "").startswith("llvmlite.binding"):
        frame = frame.f_back
    return frame is not None
