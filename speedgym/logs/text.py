"""A file's bytes as UTF-8 lines, within the limits on a log, which lie above ten million jobs.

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
from typing import IO, Any

import charset_normalizer
import numpy as np
from xopen import xopen

from speedgym.logs.options import ReadOptions

MOST_BYTES, MOST_WHOLE_BYTES = 32 * 2**30, 4 * 2**30  # the second for what is held in one piece
MOST_LINES, MOST_COLUMNS, LONGEST_LINE, DEEPEST_JSON = 100_000_000, 10_000, 2**20, 64
# Real logs pack to between a third and a thirtieth of their size.
MOST_PACKING, ANY_PACKING_UP_TO = 100, 2**29
BLOCK_BYTES = LONGEST_LINE  # no more, so that only a block's last line can be too long

_ENCODINGS = ["utf_8", "cp1252", "latin_1", "utf_16", "utf_32"]
_OTHER_FILES = {
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel workbook; save it as .xlsx or CSV",
    rb"SQLite format 3": "an SQLite database; export the table of jobs as CSV",
    rb"\x1f\x8b": "packed twice; unpack it first",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive; unpack it, and name one of its files",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the log itself with `git lfs pull`",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML; download the raw log, or export CSV",
}
_JSON_START = re.compile(rb'\s*((//|```)[^\n]*\s*)?(\{\s*(["\'}/]|$)|\[\s*([\[{\]]|$))')
_NOT_ASCII = bytes([0, *range(128, 256)])
_NOT_STRUCTURE = bytes(byte for byte in range(256) if byte not in b'"[]{}')


class Text:
    """A file. Asking for any of its text first checks that it is text, within the limits.

    Attributes:
        open_line: the number of the last line, once it was read, if no line end follows it.
    """

    def __init__(
        self, name: str, stored: IO[bytes], options: ReadOptions, unread: IO[Any] | None = None
    ) -> None:
        """`unread` is a stream that cannot be read twice, whose bytes go to `stored`."""
        self.name, self.options, self._stored, self._unread = name, options, stored, unread
        self.open_line: int | None = None
        self._is_plain = options.encoding is None  # until a byte shows that it needs decoding
        self._lines_before = {0: 0}  # by the offset of each block's end, from the first pass

    @contextlib.contextmanager
    def unpacked(self) -> Iterator[IO[bytes]]:
        """The bytes from the start. A format that is not text reads these."""
        try:
            stored = io.BufferedReader(_FromStart(self._stored, self._unread))
            with xopen(stored, "rb", threads=0) as stream:
                yield stream
        except EOFError:
            raise self.error("the packed file is cut off. Copy it again.") from None
        except UnicodeError as error:
            raise self.error(
                f"it is not {getattr(error, 'encoding', 'such').upper()} text to its end: it is "
                f"cut off, or in another encoding. Name that, as in {self._flag('latin-1')}."
            ) from None
        except (ValueError, MemoryError):
            raise
        except Exception as error:  # each packing's library has errors of its own
            raise self.error(f"the file is damaged ({error}). Copy it again.") from None

    @cached_property
    def is_json(self) -> bool:
        with self.unpacked() as stream:
            start = stream.read(4096)
        for magic, kind in _OTHER_FILES.items():
            if re.match(magic, start):
                raise self.error(f"this is {kind}.")
        return bool(_JSON_START.match(start.translate(None, _NOT_ASCII)))

    @cached_property
    def encoding(self) -> str:
        sample = self._first_pass()
        if self._unread is not None and isinstance(self._unread.read(0), str):
            return "utf-8"
        # Judging a table's few letters as prose would take some UTF-8 for Latin-1. With so short a
        # chunk, the library goes by which encodings fit. UTF-16 and UTF-32 need whole characters.
        return self.options.encoding or charset_normalizer.from_bytes(
            sample + bytes(-len(sample) % 4),
            steps=1,
            chunk_size=2,
            threshold=math.inf,
            language_threshold=math.inf,
            cp_isolation=_ENCODINGS,
            preemptive_behaviour=False,
        )[0].encoding.replace("_", "-")

    @cached_property
    def head(self) -> list[str]:
        """The first lines."""
        start = next(self.blocks(), (1, b""))[1]
        if not start or start.isspace():
            raise self.error("the file is empty.")
        if len(re.findall(rb"[\0-\x08\x0e-\x19]", start[:4096])) > max(1, len(start[:4096]) / 20):
            wide = self._flag("utf-16-le")
            raise self.error(f"this is a binary file. If it is text, give its encoding: {wide}.")
        return [line.decode() for line in start.split(b"\n", 2000)[:-1]]

    def blocks(self, joined: int = 1) -> Iterator[tuple[int, bytes]]:
        """Whole lines as UTF-8, each with \\n, in blocks that come with their first's number.

        Text that needs no decoding comes in the first pass's blocks, `joined` at a time, whose
        lines are already counted.
        """
        number, offset = 1, 0
        for block in self._pieces(joined):
            offset += len(block)
            if end := block.rfind(b"\n") + 1:
                yield number, block[:end]
                counted = self._is_plain and self._lines_before.get(offset)
                number = counted + 1 if counted else number + count_lines(block)
            if end < len(block):  # alone, so that a line that is cut off has no say in `head`
                self.open_line = number
                yield number, block[end:] + b"\n"

    def whole(self) -> str:
        return b"".join(self._pieces()).decode()

    def error(self, complaint: str, line: int | None = None) -> ValueError:
        return ValueError(f"{self.name}{f', line {line}' if line else ''}: {complaint}")

    def cut_off(self, line: int, sign: str) -> ValueError:
        way_out = "Copy it again, or delete this last line."
        return self.error(f"the file is cut off ({sign}). {way_out}", line)

    def check_size(self, size: int, is_held_whole: bool) -> None:
        """`size` is what the bytes that were read so far unpack to."""
        if size > (most := MOST_WHOLE_BYTES if is_held_whole else MOST_BYTES):
            raise self.error(f"it is over {most / 2**30:g} GiB, the limit. Use a part of it.")
        if size > max(ANY_PACKING_UP_TO, MOST_PACKING * self._stored.tell()):
            raise self.error(
                f"it unpacks to over {ANY_PACKING_UP_TO >> 20} MiB and over {MOST_PACKING} "
                "times its size, the limit. If it really is a job log, unpack it first."
            )

    def _flag(self, encoding: str) -> str:
        return self.options.flag("encoding", encoding)

    def _pieces(self, joined: int = 1) -> Iterator[bytes]:
        encoding, offset = self.encoding, 0
        with self.unpacked() as stream, io.TextIOWrapper(stream, encoding) as text:
            for end in list(self._lines_before)[joined::joined] if self._is_plain else ():
                yield stream.read(end - offset)
                offset = end
            while self._is_plain and (block := stream.read(joined * BLOCK_BYTES)):
                yield block + stream.readline(LONGEST_LINE + 1)
            while piece := text.read(BLOCK_BYTES) + text.readline(LONGEST_LINE + 1):
                # Files that were joined have a byte order mark at the start of each.
                yield piece.replace("\ufeff", "").encode(errors="replace")

    def _first_pass(self) -> bytes:
        """Checks the limits, and returns the first block that tells encodings apart."""
        nesting, sample, size, lines = _Nesting() if self.is_json else None, b"", 0, 0
        self.check_size(self._stored.seek(0, os.SEEK_END), self.is_json)
        with self.unpacked() as stream:
            while block := stream.read(BLOCK_BYTES) + stream.readline(LONGEST_LINE + 1):
                sample = sample or (b"" if block.isascii() else block)
                self._is_plain &= not sample and b"\r" not in block
                self.check_size(size := size + len(block), self.is_json)
                if nesting is None:
                    self._lines_before[size] = lines = self._count_lines(block, lines)
                elif nesting.deepest_in(block) > DEEPEST_JSON:
                    raise self.error(f"the JSON is nested over {DEEPEST_JSON} deep, the limit.")
        return sample

    def _count_lines(self, block: bytes, before: int) -> int:
        has_end = any(block.rfind(end, -LONGEST_LINE - 2, -1) >= 0 for end in b"\n\r")
        if not has_end and len(block) > LONGEST_LINE + 1:
            line = before + block.count(b"\n", 0, -1) + 1
            raise self.error(f"the line is over {LONGEST_LINE:,} bytes long, the limit.", line)
        if (lines := before + (count_lines(block) or block.count(b"\r"))) > MOST_LINES:
            raise self.error(f"it has over {MOST_LINES:,} lines, the limit. Use a part of it.")
        return lines


class _Nesting:
    """Follows JSON's brackets outside strings, before a parser can recurse into them."""

    _depth = _in_string = 0
    _escape = b""

    def deepest_in(self, block: bytes) -> int:
        block = (self._escape + block).replace(b"\0", b"").replace(b"\\\\", b"")
        self._escape = b"\\" if block.endswith(b"\\") else b""
        structure = block.replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
        marks = np.frombuffer(b" " + structure, np.uint8)
        quoted = (self._in_string + np.cumsum(marks == ord('"'))) % 2
        steps = np.isin(marks, list(b"[{")).astype(int) - np.isin(marks, list(b"]}"))
        depths = self._depth + np.cumsum(steps * (1 - quoted))
        self._depth, self._in_string = int(depths[-1]), int(quoted[-1])
        return int(depths.max())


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


def count_lines(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


@contextlib.contextmanager
def open_text(source: Any, options: ReadOptions) -> Iterator[Text]:
    """`source` is a path, "-" for standard input, or an open file."""
    with contextlib.ExitStack() as stack:
        if hasattr(source, "read"):
            name, stream = str(getattr(source, "name", "the stream")), source
        elif str(source) != "-":
            name, stream = str(source), stack.enter_context(_opened(Path(source)))
        elif sys.stdin is None or sys.stdin.isatty():
            raise ValueError("nothing is piped to standard input; pipe a log in, or name a file.")
        else:
            name, stream = "standard input", getattr(sys.stdin, "buffer", sys.stdin)
        if stream is not source and str(source) != "-" and stream.seekable():
            yield Text(name, stream, options)
        else:
            copy = stack.enter_context(tempfile.SpooledTemporaryFile(2**25))
            yield Text(name, copy, options, stream)


def _opened(path: Path) -> IO[bytes]:
    try:
        return path.expanduser().open("rb")
    except (OSError, RuntimeError) as error:  # RuntimeError: ~ names no home folder
        cause = "this is a folder" if path.is_dir() else getattr(error, "strerror", error)
        raise ValueError(f"{path}: cannot read it ({cause}). Check the path.") from None
