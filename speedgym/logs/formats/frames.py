"""Tables whose cells have types: a pandas DataFrame, a Parquet file and an Excel workbook.

Their values become text that reads back exactly, so that one set of rules serves all sources.
"""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from speedgym.logs import names
from speedgym.logs.clock import known_zone
from speedgym.logs.formats import sacct
from speedgym.logs.formats.delimited import delimited_table, no_table
from speedgym.logs.table import Cells, Table, as_cells, column_reader
from speedgym.logs.text import BLOCK_BYTES, MOST_BYTES, MOST_LINES, Text

_DAMAGE = pa.ArrowException, OSError, UnicodeError, OverflowError


def frame_table(frame: Any, columns: Sequence[str] | None = None) -> Table:
    """A DataFrame, with its index as a column if that has a name or holds times."""
    series = [frame.iloc[:, position] for position in range(frame.shape[1])]
    named = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if (name is not None or values.dtype.kind in "mM") and name not in named:
            series.append(values.to_series())
            named.append("timestamp" if name is None else str(name))
    read = column_reader(lambda at: _cells(series[at]), len(frame), "iloc[{}]".format)
    zones = (getattr(values.dtype, "tz", None) for values in series)
    return _named(Table("the DataFrame", "dataframe", named, read), columns, frame.shape[1], zones)


def parquet_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    """Only the columns in use are unpacked."""
    if not (content := _content(text, b"PAR1\x15")):
        return None
    import pyarrow.parquet as pq

    damaged = text.error("the Parquet file is cut off or damaged. Copy it again.")
    try:
        file = pq.ParquetFile(pa.BufferReader(pa.py_buffer(content)))
        fields, groups = list(file.schema_arrow), range(file.metadata.num_row_groups)
    except _DAMAGE:
        raise damaged from None
    size = sum(file.metadata.row_group(group).total_byte_size for group in groups)
    if file.metadata.num_rows > MOST_LINES or size > MOST_BYTES:
        raise text.error(f"it has over {MOST_LINES:,} rows or {MOST_BYTES >> 30} GiB, the limit.")
    named = [field.name for field in fields]

    def column(at: int) -> Cells:
        try:
            return _cells(file.read([named[at]]).column(named[:at].count(named[at])).to_pandas())
        except _DAMAGE:
            raise damaged from None

    # pandas stores an index that has no name under one of its own.
    is_index = [f.name.startswith("__index_level_") and hasattr(f.type, "tz") for f in fields]
    shown = [
        "timestamp" if is_time else name for name, is_time in zip(named, is_index, strict=True)
    ]
    read = column_reader(column, file.metadata.num_rows, lambda row: f"row {row + 1}")
    table = Table(text.name, "parquet", shown, read, title="Parquet")
    return _named(table, columns, len(named), (getattr(f.type, "tz", None) for f in fields))


def workbook_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    """A sheet is read as the CSV that it would be saved as, so its rows are its lines."""
    if not (content := _content(text, b"PK\x03\x04")):
        return None
    sheets, wanted = _sheets(text, io.BytesIO(content)), text.options.sheet
    filled = [name for name, lines in sheets.items() if re.search(r"(?m)^.*\d.*\t|\t.*\d", lines)]
    chosen = [name for name in sheets if name.lower() == wanted.lower()] if wanted else filled
    if len(chosen := chosen or ([] if wanted else list(sheets)[:1])) != 1:
        flag = text.options.flag("sheet")
        raise text.error(f"it has the sheets {names.listed(list(sheets))}. Name one with {flag}.")
    sheet = Text(text.name, io.BytesIO(), text.options, io.StringIO(sheets[chosen[0]]))
    if not (table := delimited_table(sheet, columns)):
        raise no_table(sheet)
    table.title = f"Excel workbook, sheet {chosen[0]}"
    return table


def _content(text: Text, magic: bytes) -> bytearray | None:
    with text.unpacked() as stream:
        if (content := bytearray(stream.read(len(magic)))) != magic:
            return None
        while piece := stream.read(BLOCK_BYTES):
            content += piece
            text.check_size(len(content), is_held_whole=True)
    return content


def _sheets(text: Text, content: io.BytesIO) -> dict[str, str]:
    """Each visible one, as lines of cells between tabs."""
    import openpyxl

    sheets = {}
    unread = text.error(
        "this is a zip archive, or a damaged Excel workbook. Unpack it, or copy it."
    )
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(content).infolist())
    except Exception:  # zipfile and openpyxl raise whatever their parsers meet
        raise unread from None
    text.check_size(size, is_held_whole=True)
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and the like
            for sheet in openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets:
                if sheet.sheet_state == "visible" or sheet.title == text.options.sheet:
                    sheet.reset_dimensions()  # which some programs misstate
                    sheets[sheet.title] = _lines([list(map(_shown, row)) for row in sheet.rows])
    except Exception:
        raise unread from None
    return sheets


def _lines(rows: list[list[str]]) -> str:
    lines, width = io.StringIO(), max(map(len, rows), default=0)
    csv.writer(lines, "excel-tab").writerows(row + [""] * (width - len(row)) for row in rows)
    return lines.getvalue()


def _shown(cell: Any) -> str:
    if isinstance(value := cell.value, dt.timedelta):
        return f"{value.total_seconds():.4f} s"
    if isinstance(value, int | float) and re.fullmatch(r'[^"\\]*%', cell.number_format):
        return f"{100 * value:.10f}%"
    if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", repr(value)):
        return f"{value}0"  # so that its point cannot be taken to group thousands
    return "" if value is None else " ".join(str(value).split())


def _named(table: Table, columns: Sequence[str] | None, count: int, zones: Iterable[Any]) -> Table:
    """With the user's names for its first `count` columns, and the zone of its dates."""
    table.zone = next(
        (z for z in (known_zone(str(zone)) for zone in zones if zone) if z != "UTC"), None
    )
    if columns is not None:
        if len(columns) != count:
            raise table.error(f"columns gives {len(columns)} names for its {count} columns.")
        table.names[:count] = columns
    if sacct.is_sacct(table.names, None):
        table.format = "sacct"
    return table


def _cells(series: Any) -> Cells:
    kind = series.dtype.kind
    if kind == "m":
        return pc.replace_substring_regex(_cells(series.dt.total_seconds()), r"\d$", r"\0 s")
    if kind == "M" and series.dt.tz is not None:
        series = series.dt.tz_convert("UTC")
    if kind in "iufM":
        values = pa.array(series.astype("float64") if kind == "f" else series, from_pandas=True)
        return pa.chunked_array(values).cast(pa.string()).fill_null("")
    return as_cells(series.astype(object).where(series.notna(), None))
