"""Choosing a reader by what a source holds, whatever its name.

A format is a file in this folder with one function, named in `FORMATS`. That takes the `Text` and
the user's `columns`, and gives a `Table`, or None if the file is in another format.
"""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from speedgym.logs.formats.delimited import find_table
from speedgym.logs.formats.grid_engine import grid_engine_table
from speedgym.logs.formats.lsf import lsf_table
from speedgym.logs.formats.oar import oar_table
from speedgym.logs.formats.parquet import parquet_table
from speedgym.logs.formats.pbs import pbs_table
from speedgym.logs.formats.records import frame_table, json_table
from speedgym.logs.formats.swf import swf_table
from speedgym.logs.layout import usual_width
from speedgym.logs.limits import MOST_COLUMNS
from speedgym.logs.sample import SAMPLE_LOG
from speedgym.logs.table import Table
from speedgym.logs.text import Text, open_text

# Tried in order. A format that is not text goes first, and one that takes any header last.
FORMATS = [
    parquet_table,
    json_table,
    pbs_table,
    lsf_table,
    grid_engine_table,
    oar_table,
    swf_table,
    find_table,
]


@contextlib.contextmanager
def open_table(
    source: Any, columns: Sequence[str] | None, encoding: str | None = None
) -> Iterator[Table]:
    """The table in a log. `columns` name its columns, in place of any header."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(source, pandas.DataFrame):
        yield frame_table(source, columns)
        return
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise ValueError(
            f"the job log is a {type(source).__name__}; pass a path, an open file or a DataFrame."
        )
    if isinstance(source, str | Path) and str(source) == "sample" and not Path(source).is_file():
        source = SAMPLE_LOG
    with open_text(source, encoding) as text:
        table = _table_in(text, columns)
        table.notes[:0] = text.notes
        if len(table.names) > MOST_COLUMNS:
            raise text.error(f"it has over {MOST_COLUMNS:,} columns, the limit. Keep those of use.")
        if Path(text.name) == SAMPLE_LOG:
            table.name = "sample"
            table.notes.append("The sample log is generated; it records no real machine.")
        yield table


def _table_in(text: Text, columns: Sequence[str] | None) -> Table:
    for read in FORMATS:
        if table := read(text, columns):
            return table
    width = usual_width(text)
    if width == 1:
        raise text.error(
            "no table of jobs was found. A log is SWF, OWF, the accounting file of PBS, Grid "
            "Engine or LSF, JSON, Parquet, or has columns parted by commas, semicolons, tabs or |."
        )
    hint = "as in sacct's --format" if "|" in "".join(text.head[:20]) else "such as id,arrival,size"
    raise text.error(f"no header was found. Name the {width} columns with --columns, {hint}.")
