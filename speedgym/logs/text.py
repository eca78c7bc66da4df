"""A file's bytes as UTF-8 lines: unpacking, encodings and line ends.

A file is read twice. The first pass keeps nothing, so whatever is over a limit is refused in a
fixed amount of memory. The second pass hands the readers one block of lines at a time.
"""

from __future__ import annotations

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from speedgym.logs.limits import Gauge, count_lines

BLOCK_BYTES = 2**22
_HEAD_LINES = 2000
_SPOOLED_IN_MEMORY = 2**25

_PACKINGS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_OTHER_FILES = {
    rb"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"PAR1\x15": "a Parquet file; load it with pandas and pass the DataFrame, or save it as CSV",
    rb"SQLite format 3\x00": "an SQLite database; export the table of jobs as CSV",
    rb"\x28\xb5\x2f\xfd": "packed with zstd; unpack it first",
    rb"\x1f\x8b": "packed twice; unpack it first",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive; unpack it, and name one of its files",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the log itself with `git lfs pull`",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML; download the raw log, or export CSV",
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_JSON_START = re.compile(rb'\s*((//|```)[^\n]*\s*)?(\{\s*(["\'}/]|$)|\[\s*([\[{\]]|$))')


class Text:
    """A file that is within the limits.

    Attributes:
        head: its first lines.
        is_json: whether it starts as JSON does. JSON has no limit on a line's length.
        open_line: the number of its last line, if no line end follows that.
    """

    def __init__(self, name: str, stream: IO[bytes], copy: IO[bytes] | None) -> None:
        """`copy` is where to keep the bytes of a stream that cannot be read twice."""
        self.name = name
        self.notes: list[str] = []
        self.is_json = False
        self.open_line: int | None = None
        self._is_utf8 = True
        self._stream = stream if copy is None else copy
        gauge = Gauge(self.error)
        if copy is None:
            stored = os.fstat(stream.fileno()).st_size
            gauge.check_size(stored, stored, is_json=False)
        self._survey(_Counted(stream, copy), gauge)
        first = b"" if self.is_json else next(self.blocks())[1]
        self.head = [line.decode().rstrip("\r") for line in first.split(b"\n", _HEAD_LINES)[:-1]]

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """Whole lines, a few megabytes at a time, each block with its first line's number."""
        number, rest = 1, b""
        for piece in self._reread():
            end = piece.rfind(b"\n") + 1
            if end:
                block, rest = b"".join((rest, memoryview(piece)[:end])), piece[end:]
                yield number, self._as_utf8(block)
                number += count_lines(block)
            else:
                rest += piece
        if rest:
            yield number, self._as_utf8(rest + b"\n")

    def _reread(self) -> Iterator[bytes]:
        """All of the file, in pieces that may end anywhere."""
        self._stream.seek(0)
        return self._pieces(_Counted(self._stream, None))

    def whole(self) -> str:
        return b"".join(self._reread()).decode("utf-8" if self._is_utf8 else "cp1252", "replace")

    def error(self, complaint: str, line: int | None = None) -> ValueError:
        place = self.name if line is None else f"{self.name}, line {line}"
        return ValueError(f"{place}: {complaint}")

    def cut_off(self, line: int, sign: str) -> ValueError:
        return self.error(
            f"the file is cut off ({sign}). Copy it again, or delete this last line.", line
        )

    def _as_utf8(self, block: bytes) -> bytes:
        return block if self._is_utf8 else block.decode("cp1252", "replace").encode()

    def _survey(self, packed: _Counted, gauge: Gauge) -> None:
        is_blank = True
        utf8 = codecs.getincrementaldecoder("utf-8")()
        for piece in self._pieces(packed):
            if is_blank and not piece.isspace():
                is_blank, self.is_json = False, bool(_JSON_START.match(piece))
            gauge.add(piece, packed.count, self.is_json)
            self._check_utf8(utf8, piece)
        self._check_utf8(utf8, b"")
        if is_blank:
            raise self.error("the file is empty.")
        self.open_line = gauge.lines + 1 if gauge.open_length else None

    def _check_utf8(self, decoder: codecs.IncrementalDecoder, piece: bytes) -> None:
        if self._is_utf8 and (decoder.getstate()[0] or not piece.isascii()):
            try:
                decoder.decode(piece, final=not piece)
            except UnicodeDecodeError:
                self._is_utf8 = False
                self.notes.append("The file is not UTF-8, so it was read as Latin-1 (cp1252).")

    def _pieces(self, packed: _Counted) -> Iterator[bytes]:
        """Every line ends in \\n or \\r\\n. Dropping the \\r would cost as much as parsing."""
        held = b""
        for piece in self._narrowed(self._unpacked(packed)):
            piece, held = held + piece, b""
            if b"\r" in piece:
                if piece.endswith(b"\r"):  # its \n may start the next piece
                    piece, held = piece[:-1], b"\r"
                if _has_lone_return(piece):
                    piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if piece:
                yield piece
        if held:
            yield b"\n"

    def _unpacked(self, packed: _Counted) -> Iterator[bytes]:
        stream: IO[bytes] = (buffered := io.BufferedReader(packed))
        for magic, unpack in _PACKINGS.items():
            if buffered.peek(len(magic)).startswith(magic):
                stream = unpack(buffered)
                break
        try:
            while piece := stream.read(BLOCK_BYTES):
                yield piece
        except EOFError:
            raise self.error("the packed file is cut off. Copy it again.") from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            if getattr(error, "errno", None):
                raise self.error(f"cannot read it ({error}).") from None
            raise self.error(f"the packed file is damaged ({error}). Copy it again.") from None

    def _narrowed(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        """The pieces without a byte order mark, and with UTF-16 or UTF-32 turned into UTF-8."""
        first = next(pieces, b"")
        encoding = _wide_encoding(first)
        if encoding is None:
            self._require_text(first)
            yield first.removeprefix(codecs.BOM_UTF8)
            yield from pieces
            return
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            self._require_text(first := decoder.decode(first).encode())
            yield first
            yield from (decoder.decode(piece).encode() for piece in pieces)
            decoder.decode(b"", final=True)
        except UnicodeError:
            raise self.error(
                f"the file starts as {encoding.upper()} text, but is cut off, damaged or binary. "
                "Copy it again."
            ) from None

    def _require_text(self, first: bytes) -> None:
        start = first[:4096]
        for magic, kind in _OTHER_FILES.items():
            if re.match(magic, start):
                raise self.error(f"this is {kind}.")
        if len(_CONTROL.findall(start)) > max(1, len(start) / 20):
            raise self.error("this is a binary file. Give a log as text: SWF, sacct, JSON or CSV.")


def _wide_encoding(first: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if first.startswith(mark):
            return encoding
    for encoding, low, high in ("utf-16-le", 0, 1), ("utf-16-be", 1, 0):
        lows, highs = first[low:400:2], first[high:400:2]
        if highs.count(0) > 0.7 * len(highs) > 1 and lows.count(0) < 0.1 * len(lows):
            return encoding
    return None


def _has_lone_return(piece: bytes) -> bool:
    data = np.frombuffer(piece, np.uint8)
    return piece.endswith(b"\r") or bool(((data[:-1] == ord("\r")) & (data[1:] != ord("\n"))).any())


class _Counted(io.RawIOBase):
    """A stream that counts the bytes read from it, and can keep a copy of them."""

    def __init__(self, stream: IO[Any], copy: IO[bytes] | None) -> None:
        self._stream, self._copy = stream, copy
        self.count = 0
        self._surplus = b""  # a text stream's characters may take more bytes than were asked for

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._surplus or self._stream.read(len(buffer))
        if isinstance(data, str):
            data = data.encode(errors="replace")
        data, self._surplus = data[: len(buffer)], data[len(buffer) :]
        buffer[: len(data)] = data
        if self._copy is not None:
            self._copy.write(data)
        self.count += len(data)
        return len(data)


@contextlib.contextmanager
def open_text(source: Any) -> Iterator[Text]:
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
        yield Text(name, stream, copy)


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
