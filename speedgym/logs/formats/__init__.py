"""The one way from a source to a `Table`, for logs, series and curves alike.

A format is one function, named in `FORMATS`. That takes the `Text` and the user's `columns`, and
gives a `Table`, or None if the file is in another format. The content decides, not the name.
"""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from speedgym.logs import SAMPLE_LOG
from speedgym.logs.formats.accounting import grid_engine_table, lsf_table, pbs_table
from speedgym.logs.formats.delimited import delimited_table, no_table
from speedgym.logs.formats.frames import frame_table, parquet_table, workbook_table
from speedgym.logs.formats.json_logs import json_table
from speedgym.logs.formats.swf import oar_table, swf_table
from speedgym.logs.options import ReadOptions
from speedgym.logs.table import Table
from speedgym.logs.text import MOST_COLUMNS, open_text

# Tried in order. A format that is not text goes first, and one that takes any header last.
FORMATS = [parquet_table, workbook_table, json_table]
FORMATS += [pbs_table, lsf_table, grid_engine_table, oar_table, swf_table, delimited_table]


@contextlib.contextmanager
def open_table(
    source: Any, options: ReadOptions, headless: Sequence[str] | None = None
) -> Iterator[Table]:
    """`headless` names the columns of a text file that has no header."""
    if (pandas := sys.modules.get("pandas")) and isinstance(source, pandas.DataFrame):
        yield frame_table(source, options.columns)
        return
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        kind = type(source).__name__
        raise ValueError(f"the table is a {kind}; pass a path, an open file or a DataFrame.")
    is_sample = isinstance(source, str | Path) and str(source) == "sample"
    is_sample = is_sample and not Path(source).is_file()
    with open_text(SAMPLE_LOG if is_sample else source, options) as text:
        table = next(filter(None, (read(text, options.columns) for read in FORMATS)), None)
        if not (table := table or (delimited_table(text, headless) if headless else None)):
            raise no_table(text)
        if len(table.names) > MOST_COLUMNS:
            raise text.error(f"it has over {MOST_COLUMNS:,} columns, the limit. Keep those of use.")
        table.encoding = vars(text).get("encoding")  # which only a format of text has asked for
        if Path(text.name) == SAMPLE_LOG:
            table.name = "sample"
            table.notes.append("The sample log is generated; it records no real machine.")
        yield table
