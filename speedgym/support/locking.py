"""Keeping a folder to one writer."""

import contextlib
import os
import platform
import time
from collections.abc import Iterator
from pathlib import Path

import filelock

from speedgym.support.files import prepare_folder

_PATIENCE_SECONDS = 0.5  # long enough for a new holder to sign its name


@contextlib.contextmanager
def holding(folder: Path, option: str) -> Iterator[None]:
    """Make `folder` and lock it. The system frees the lock when its holder ends, by a kill too."""
    prepare_folder(folder, option)
    lock, holder = filelock.FileLock(folder / ".lock"), folder / ".holder"
    try:
        lock.acquire(timeout=_PATIENCE_SECONDS)
    except filelock.Timeout:
        who = "another process"
        with contextlib.suppress(OSError):
            who = holder.read_text("utf-8", "replace") or who
        raise ValueError(
            f"{folder} is in use by {who}; wait for it or stop it, or give {option} another folder."
        ) from None
    try:
        since = time.strftime("%Y-%m-%d %H:%M:%S")
        holder.write_text(f"process {os.getpid()} on {platform.node()}, since {since}", "utf-8")
        yield
    finally:
        holder.unlink(missing_ok=True)
        lock.release()
