"""Writing files so that a crash, a full disk or a second writer loses nothing that was there."""

import contextlib
import os
import platform
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import filelock


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once it is whole and on disk."""
    if path.exists() and not path.is_file():  # a pipe or a device, such as /dev/stdout
        with path.open("wb") as stream:
            yield stream
        return
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"cannot write it ({error.strerror})", str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode("utf-8", errors="backslashreplace"))


def prepare_folder(folder: Path, option: str) -> None:
    """Make `folder` and prove that it takes files. Call it before the long work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise ValueError(
            f"{folder}: cannot write there ({cause}); give {option} another path."
        ) from None


def prepare_file(path: Path, option: str) -> None:
    """As `prepare_folder`, for one file."""
    if path.is_dir():
        raise ValueError(f"{path}: this is a folder; give {option} a file's name.")
    if path.is_file() or not path.exists():
        prepare_folder(path.parent, option)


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
