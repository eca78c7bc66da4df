"""A Parquet file. Only the columns in use are unpacked."""

from collections.abc import Sequence

import pyarrow as pa

from speedgym.logs.formats.records import frame_cells, name_columns
from speedgym.logs.limits import MOST_BYTES, MOST_LINES, Gauge
from speedgym.logs.table import Cells, Table, column_reader
from speedgym.logs.text import BLOCK_BYTES, Text

_MAGIC = b"PAR1\x15"
_DAMAGE = pa.ArrowException, OSError, UnicodeError, OverflowError


def parquet_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    with text.unpacked() as stream:
        if stream.read(len(_MAGIC)) != _MAGIC:
            return None
        content = bytearray(_MAGIC)
        while piece := stream.read(BLOCK_BYTES):
            content += piece
            Gauge(text.error).check_size(len(content), text.stored_size, is_json=True)
    import pyarrow.parquet as pq

    damaged = text.error("the Parquet file is cut off or damaged. Copy it again.")
    try:
        file = pq.ParquetFile(pa.BufferReader(pa.py_buffer(content)))
        fields, groups = list(file.schema_arrow), range(file.metadata.num_row_groups)
    except _DAMAGE:
        raise damaged from None
    count = file.metadata.num_rows
    if (
        count > MOST_LINES
        or sum(file.metadata.row_group(g).total_byte_size for g in groups) > MOST_BYTES
    ):
        raise text.error(
            f"it has over {MOST_LINES:,} rows or {MOST_BYTES >> 30} GiB, the limit. Use a part."
        )

    def column(position: int) -> Cells:
        name = fields[position].name
        twin = [field.name for field in fields[:position]].count(name)
        try:
            return frame_cells(file.read([name]).column(twin).to_pandas())
        except _DAMAGE:
            raise damaged from None

    names = ["timestamp" if _is_time_index(field) else field.name for field in fields]
    read = column_reader(column, count, lambda row: f"row {row + 1}")
    table = Table(text.name, "parquet", names, read, title="Parquet")
    zones = (getattr(field.type, "tz", None) for field in fields)
    return name_columns(table, columns, len(names), zones)


def _is_time_index(field: pa.Field) -> bool:
    """pandas stores an index that has no name under one of its own."""
    return bool(field.name.startswith("__index_level_") and pa.types.is_timestamp(field.type))
