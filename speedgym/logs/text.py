"""A file's bytes as UTF-8 lines. xopen unpacks them, and `io` decodes them and evens line ends.

A file is read twice. The first pass keeps nothing, so whatever is over a limit is refused in a
fixed amount of memory. The second pass hands the readers one block of lines at a time.
"""

import contextlib
import io
import math
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple

import charset_normalizer
from xopen import xopen

from speedgym.logs.limits import LONGEST_LINE, Gauge, count_lines

BLOCK_BYTES = 2**21
_START_BYTES = 4096
_HEAD_LINES = 2000
_SPOOLED_IN_MEMORY = 2**25

_WESTERN = ["cp1252", "latin_1"]
_ENCODINGS = ["utf_8", *_WESTERN, "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_OTHER_FILES = {
    rb"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"SQLite format 3\x00": "an SQLite database; export the table of jobs as CSV",
    rb"\x1f\x8b": "packed twice; unpack it first",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive; unpack it, and name one of its files",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the log itself with `git lfs pull`",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML; download the raw log, or export CSV",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_JSON_START = re.compile(rb'\s*((//|```)[^\n]*\s*)?(\{\s*(["\'}/]|$)|\[\s*([\[{\]]|$))')
_BYTE_ORDER_MARK = "\ufeffï»¿"  # as Unicode, and as UTF-8's looks in Latin-1


class _Survey(NamedTuple):
    encoding: str
    is_json: bool
    open_line: int | None


class Text:
    """A log's file. Asking for any of its text first checks that it is text, within the limits."""

    def __init__(
        self, name: str, stream: IO[Any], copy: IO[bytes] | None, encoding: str | None = None
    ) -> None:
        """`copy` is where to keep the bytes of a stream that cannot be read twice."""
        self.name = name
        self.notes: list[str] = []
        self._stored: IO[bytes] = stream if copy is None else copy
        self._unread = None if copy is None else stream
        is_decoded = isinstance(stream.read(0), str)
        self._given_encoding = "utf_8" if is_decoded else encoding
        if copy is None:
            size = os.fstat(stream.fileno()).st_size
            Gauge(self.error).check_size(size, size, is_json=False)

    @contextlib.contextmanager
    def unpacked(self) -> Iterator[IO[bytes]]:
        """The bytes from the start. A format that is not text reads these."""
        try:
            stored = io.BufferedReader(_FromStart(self._stored, self._unread))
            with xopen(stored, "rb", threads=0) as stream:
                yield stream
        except EOFError:
            raise self.error("the packed file is cut off. Copy it again.") from None
        except (ValueError, MemoryError):
            raise
        except Exception as error:  # each packing's library has errors of its own
            if getattr(error, "errno", None):
                raise self.error(f"cannot read it ({error}).") from None
            raise self.error(f"the packed file is damaged ({error}). Copy it again.") from None

    @cached_property
    def head(self) -> list[str]:
        """The first lines."""
        return [] if self.is_json else next(self.blocks())[1].decode().split("\n", _HEAD_LINES)[:-1]

    @property
    def is_json(self) -> bool:
        """Whether it starts as JSON does. JSON has no limit on a line's length."""
        return self._survey.is_json

    @property
    def stored_size(self) -> int:
        """How many bytes of the file have been read, as it is stored."""
        return self._stored.tell()

    @property
    def open_line(self) -> int | None:
        """The number of the last line, if no line end follows that."""
        return self._survey.open_line

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """Whole lines, a few megabytes at a time, each block with its first line's number."""
        number = 1
        for piece in self._pieces(self._survey.encoding):
            end = piece.rfind(b"\n") + 1
            if end:
                yield number, piece[:end]
                number += count_lines(piece)
            if end < len(piece):  # alone, so that a line that is cut off has no say in `head`
                yield number, piece[end:] + b"\n"

    def whole(self) -> str:
        return b"".join(self._pieces(self._survey.encoding)).decode()

    def error(self, complaint: str, line: int | None = None) -> ValueError:
        place = self.name if line is None else f"{self.name}, line {line}"
        return ValueError(f"{place}: {complaint}")

    def cut_off(self, line: int, sign: str) -> ValueError:
        return self.error(
            f"the file is cut off ({sign}). Copy it again, or delete this last line.", line
        )

    def _pieces(self, encoding: str) -> Iterator[bytes]:
        """The file as UTF-8, with \\n for every line end. A piece ends with a line, if it can."""
        with self.unpacked() as stream, io.TextIOWrapper(stream, encoding) as text:
            piece = text.read(BLOCK_BYTES).lstrip(_BYTE_ORDER_MARK)
            while piece:
                yield (piece + text.readline(LONGEST_LINE + 1)).encode(errors="replace")
                piece = text.read(BLOCK_BYTES)

    @cached_property
    def _survey(self) -> _Survey:
        """The first pass over the file."""
        with self.unpacked() as stream:
            start = stream.read(_START_BYTES)
        # Four ASCII bytes at a multiple of four end a character in each of the encodings.
        sample = max(re.findall(rb"(?s)^(?:....)*[\0-\x7f]{4}", start), default=start)
        while True:
            encoding = self._given_encoding or _likeliest_encoding(sample)
            self._require_text(start, encoding)
            try:
                return self._measure(encoding)
            except UnicodeError as error:
                may_guess_again = not self._given_encoding and encoding in ("utf_8", "cp1252")
                if not (may_guess_again and isinstance(error, UnicodeDecodeError)):
                    raise self.error(
                        f"the file is not {encoding.replace('_', '-').upper()} text to its end: "
                        "it is cut off, damaged, or in another encoding. Save it again as UTF-8."
                    ) from None
                # The first byte that tells encodings apart may lie far down a log.
                sample += error.object[error.start : error.end]

    def _measure(self, encoding: str) -> _Survey:
        gauge, is_blank, is_json = Gauge(self.error), True, False
        for piece in self._pieces(encoding):
            if is_blank and not piece.isspace():
                is_blank, is_json = False, bool(_JSON_START.match(piece))
            gauge.add(piece, self.stored_size, is_json)
        if is_blank:
            raise self.error("the file is empty.")
        if encoding in _WESTERN and not self._given_encoding:
            self.notes.append("The file was read as Latin-1; --encoding changes that.")
        return _Survey(encoding, is_json, gauge.lines + 1 if gauge.open_length else None)

    def _require_text(self, start: bytes, encoding: str) -> None:
        decoded = (
            start.decode(encoding, "replace").lstrip(_BYTE_ORDER_MARK).encode(errors="replace")
        )
        for magic, kind in _OTHER_FILES.items():
            if re.match(magic, start) or re.match(magic, decoded):
                raise self.error(f"this is {kind}.")
        if len(_CONTROL.findall(decoded)) > max(1, len(start) / 20):
            raise self.error("this is a binary file. Give a log as text: SWF, sacct, JSON or CSV.")


def _likeliest_encoding(sample: bytes) -> str:
    """Of those that charset-normalizer finds to fit, the one that shows the most ASCII.

    A log is mostly digits and separators. The library's own ranking is made for prose, and takes
    some small tables for UTF-16, or their UTF-8 for Latin-1.
    """
    matches = charset_normalizer.from_bytes(
        sample, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    fitting = {name for match in matches for name in match.could_be_from_charset}

    def share_of_ascii(encoding: str) -> float:
        text = sample.decode(encoding)
        return len(re.findall("[ -~]", text)) / max(len(text), 1)

    return max((name for name in _ENCODINGS if name in fitting), key=share_of_ascii)


class _FromStart(io.RawIOBase):
    """The stored bytes, and then those of `unread`, which are stored as they go by.

    It has no name, so xopen goes by the content, and closing it leaves both streams open.
    """

    def __init__(self, stored: Any, unread: IO[Any] | None) -> None:
        self._stored, self._unread = stored, unread
        stored.seek(0)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._stored.readinto(buffer)
        if count or self._unread is None or not (data := self._unread.read(len(buffer))):
            return count
        added = self._stored.write(data.encode(errors="replace") if isinstance(data, str) else data)
        self._stored.seek(-added, os.SEEK_CUR)
        return self.readinto(buffer)


@contextlib.contextmanager
def open_text(source: Any, encoding: str | None = None) -> Iterator[Text]:
    """`source` is a path, "-" for standard input, or an open file."""
    with contextlib.ExitStack() as stack:
        if hasattr(source, "read"):
            name, stream, rereadable = str(getattr(source, "name", "the stream")), source, False
        elif str(source) == "-":
            name, stream, rereadable = "standard input", _standard_input(), False
        else:
            name, stream = str(source), stack.enter_context(_opened(Path(source)))
            rereadable = Path(source).is_file()
        spool = tempfile.SpooledTemporaryFile
        copy = None if rereadable else stack.enter_context(spool(_SPOOLED_IN_MEMORY))
        yield Text(name, stream, copy, encoding)


def _standard_input() -> Any:
    if sys.stdin is None or sys.stdin.isatty():
        raise ValueError("nothing is piped to standard input; pipe a log in, or name a file.")
    return getattr(sys.stdin, "buffer", sys.stdin)


def _opened(path: Path) -> IO[bytes]:
    try:
        return path.expanduser().open("rb")
    except (OSError, RuntimeError) as error:  # RuntimeError: ~ names no home folder
        cause = "this is a folder" if path.is_dir() else getattr(error, "strerror", error)
        raise ValueError(f"{path}: cannot read it ({cause}). Check the path.") from None
