"""A CSV that is no job log, such as a series of prices: every line of it must be sound."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

from speedgym.logs.formats.delimited import delimited_table
from speedgym.logs.formats.parquet import parquet_table
from speedgym.logs.layout import find_layout, uneven_layout
from speedgym.logs.options import Reading
from speedgym.logs.table import Rows, Table
from speedgym.logs.text import open_text


@contextlib.contextmanager
def open_small_table(
    path: Any, reading: Reading, wanted: str, headless: Sequence[str] | None = None
) -> Iterator[Table]:
    """`wanted` says what it should hold. `headless` names the columns if there is no header."""
    with open_text(path, reading.encoding) as text:
        if table := parquet_table(text, reading.columns):
            yield table
            return
        if text.is_json:
            raise text.error(f"this is JSON; give a CSV with {wanted}.")
        layout = None if reading.columns else uneven_layout(text)
        layout = layout or find_layout(text, reading.columns)
        with contextlib.suppress(ValueError):
            layout = layout or (find_layout(text, headless) if headless else None)
        if layout is None:
            raise text.error(f"give {wanted}{', or add a header' if headless else ''}.")
        yield delimited_table(text, layout)


def read_whole(table: Table, used: Sequence[int], contents: str, way_out: str = "mend it") -> Rows:
    rows = table.read(used)
    for broken in rows.broken:
        raise table.error(f"{broken.reason}; {way_out}.", broken.place)
    if not rows.count:
        raise table.error(f"it has a header, but no {contents}.")
    return rows


def without_flags(error: ValueError, way_out: str) -> ValueError:
    """The flags that settle a spelling belong to the job log, so they are no way out here."""
    return ValueError(re.sub(r"(?<=\. )[A-Z][^.]* --[a-z].*$", way_out, str(error)))
