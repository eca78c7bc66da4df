"""Choosing a reader by what a source holds, whatever its name."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from speedgym.logs.formats import sacct
from speedgym.logs.formats.delimited import delimited_table
from speedgym.logs.formats.records import frame_table, json_table
from speedgym.logs.formats.swf import swf_table
from speedgym.logs.layout import find_layout, usual_width
from speedgym.logs.limits import MOST_COLUMNS
from speedgym.logs.sample import SAMPLE_LOG
from speedgym.logs.table import Table
from speedgym.logs.text import Text, open_text


@contextlib.contextmanager
def open_table(source: Any, columns: Sequence[str] | None) -> Iterator[Table]:
    """The table in a log. `columns` name its columns, in place of any header."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(source, pandas.DataFrame):
        table = _renamed(frame_table(source), columns, source.shape[1])
        if sacct.is_sacct(table.names, None):
            table.format = "sacct"
        yield table
        return
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise ValueError(
            f"the job log is a {type(source).__name__}; pass a path, an open file or a DataFrame."
        )
    is_sample = isinstance(source, str | Path) and str(source) == "sample"
    with open_text(SAMPLE_LOG if is_sample and not Path(source).is_file() else source) as text:
        table = _table_in(text, columns)
        if len(table.names) > MOST_COLUMNS:
            raise text.error(f"it has over {MOST_COLUMNS:,} columns, the limit. Keep those of use.")
        if Path(text.name) == SAMPLE_LOG:
            table.name = "sample"
            table.notes.append("The sample log is generated; it records no real machine.")
        yield table


def _table_in(text: Text, columns: Sequence[str] | None) -> Table:
    if text.is_json:
        if columns is not None:
            raise text.error("JSON names its own fields; leave --columns out.")
        return json_table(text)
    if columns is None and (table := swf_table(text)):
        return table
    if layout := find_layout(text, columns):
        return delimited_table(text, layout)
    width = usual_width(text)
    if width == 1:
        raise text.error(
            "no table of jobs was found. A log is SWF, Batsim JSON, or has columns parted by "
            "commas, semicolons, tabs or |."
        )
    hint = "as in sacct's --format" if "|" in "".join(text.head[:20]) else "such as id,arrival,size"
    raise text.error(f"no header was found. Name the {width} columns with --columns, {hint}.")


def _renamed(table: Table, columns: Sequence[str] | None, count: int) -> Table:
    if columns is not None:
        if len(columns) != count:
            raise table.error(f"columns gives {len(columns)} names for its {count} columns.")
        table.names[:count] = columns
    return table
