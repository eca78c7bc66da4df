"""The limits on a job log. They lie above ten million jobs, and are checked as the bytes go by."""

from collections.abc import Callable

import numpy as np

MOST_BYTES = 32 * 2**30
MOST_JSON_BYTES = 4 * 2**30
MOST_LINES = 100_000_000
MOST_COLUMNS = 10_000
LONGEST_LINE = 2**20
DEEPEST_JSON = 64
# Real logs pack to between a third and a thirtieth of their size.
MOST_PACKING, ANY_PACKING_UP_TO = 100, 2**29

_NOT_STRUCTURE = bytes(byte for byte in range(256) if byte not in b'"[]{}')


class Gauge:
    """Measures a file piece by piece, and raises once it is over a limit.

    Attributes:
        lines: the line ends so far.
        open_length: the bytes since the last of them.
    """

    def __init__(self, error: Callable[..., ValueError]) -> None:
        """`error` makes one from a complaint and, if there is one, a line's number."""
        self._error = error
        self.lines = self.open_length = 0
        self._size = self._depth = self._in_string = 0
        self._escape = b""

    def add(self, piece: bytes, packed_size: int, is_json: bool) -> None:
        """`packed_size` is how much of the stored file has been read."""
        self._size += len(piece)
        self.check_size(self._size, packed_size, is_json)
        if is_json:
            self._check_depth(piece)
        else:
            self._check_lines(piece)

    def check_size(self, size: int, packed_size: int, is_json: bool) -> None:
        most = MOST_JSON_BYTES if is_json else MOST_BYTES
        if size > most:
            raise self._error(f"it is over {most / 2**30:g} GiB, the limit. Use a part of it.")
        if size > max(ANY_PACKING_UP_TO, MOST_PACKING * packed_size):
            raise self._error(
                f"it unpacks to over {ANY_PACKING_UP_TO >> 20} MiB and over {MOST_PACKING} "
                "times its size, the limit. If it really is a job log, unpack it first."
            )

    def _check_lines(self, piece: bytes) -> None:
        start = -self.open_length
        while len(piece) - start > LONGEST_LINE:
            end = piece.rfind(b"\n", max(start, 0), start + LONGEST_LINE + 1)
            if end < 0:
                raise self._error(
                    f"the line is over {LONGEST_LINE:,} bytes long, the limit. "
                    "A job log has one job on each line.",
                    self.lines + piece.count(b"\n", 0, max(start, 0)) + 1,
                )
            start = end + 1
        last_end = piece.rfind(b"\n")
        self.open_length = len(piece) + (self.open_length if last_end < 0 else -last_end - 1)
        self.lines += count_lines(piece)
        if self.lines > MOST_LINES:
            raise self._error(f"it has over {MOST_LINES:,} lines, the limit. Use a part of it.")

    def _check_depth(self, piece: bytes) -> None:
        """Follows the brackets outside strings, before a parser can recurse into them."""
        if self._escape or b"\\" in piece:
            piece = (self._escape + piece).replace(b"\\\\", b"").replace(b'\\"', b"")
            self._escape = b"\\" if piece.endswith(b"\\") else b""
        marks = np.frombuffer(piece.translate(None, _NOT_STRUCTURE), np.uint8)
        if not len(marks):
            return
        quoted = (self._in_string + np.cumsum(marks == ord('"'))) % 2
        steps = np.isin(marks, list(b"[{")).astype(int) - np.isin(marks, list(b"]}"))
        depths = self._depth + np.cumsum(steps * (1 - quoted))
        if depths.max() > DEEPEST_JSON:
            raise self._error(
                f"the JSON is nested over {DEEPEST_JSON} deep, the limit. "
                "A workload needs about 4 levels."
            )
        self._depth, self._in_string = int(depths[-1]), int(quoted[-1])


def count_lines(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
