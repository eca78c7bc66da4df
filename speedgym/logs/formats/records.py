"""Jobs as records with named fields: JSON objects, or the rows of a pandas DataFrame."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from speedgym.logs.clock import known_zone
from speedgym.logs.formats import sacct
from speedgym.logs.formats.batsim import batsim_table
from speedgym.logs.formats.philly import philly_table
from speedgym.logs.table import Cells, Table, as_cells, column_reader, encodable
from speedgym.logs.text import Text


def json_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    """A Batsim workload, a list of objects, or an object on each line; None if it is not JSON."""
    if not text.is_json:
        return None
    if columns is not None:
        raise text.error("JSON names its own fields; leave --columns out.")
    documents = _documents(text)
    top = documents[0] if len(documents) == 1 else documents
    if _has_other_layout(top):
        raise text.error(
            "the JSON is not a list of objects, one for each job. "
            'From pandas, write it with to_json(orient="records"); of a scheduler, give its '
            "accounting file."
        )
    jobs = top.get("jobs", top.get("RECORDS", [top])) if isinstance(top, dict) else top
    if not isinstance(jobs, list) or not jobs:
        raise text.error('the JSON has no jobs; it needs a "jobs" list with an object for each.')
    jobs = [job if isinstance(job, dict) else {} for job in jobs]
    keys = list(dict.fromkeys(key for job in jobs for key in job))
    if isinstance(top, dict) and "profiles" in top:
        return batsim_table(text, top, jobs, keys)
    if "profile" in keys and "subtime" in keys:
        raise text.error('this Batsim workload has no "profiles", which hold the run times.')
    if (
        "attempts" in keys
        and "submitted_time" in keys
        and isinstance(jobs[0].get("attempts"), list)
    ):
        return philly_table(text, jobs)
    if isinstance(jobs[0].get("time"), dict):
        raise text.error("this looks like `sacct --json`; run sacct with --parsable2 instead.")
    read = column_reader(lambda at: as_cells(job.get(keys[at]) for job in jobs), len(jobs), _object)
    return Table(text.name, "json", list(map(encodable, keys)), read, title="JSON records")


def _has_other_layout(top: Any) -> bool:
    """Whether this is one of pandas' other layouts: rows as lists, or no field a plain value."""
    if isinstance(top, list):
        return bool(top) and all(isinstance(row, list) for row in top)
    if not isinstance(top, dict) or "profiles" in top or isinstance(top.get("jobs"), list):
        return False
    return bool(top) and all(isinstance(value, dict | list) for value in top.values())


def _documents(text: Text) -> list[Any]:
    content, documents = text.whole().rstrip(), []
    decoder, blanks = json.JSONDecoder(strict=False), re.compile(r"\s*")
    position = 0
    try:
        while position < len(content):
            start = blanks.match(content, position).end()  # type: ignore[union-attr]
            document, position = decoder.raw_decode(content, start)
            documents.append(document)
    except json.JSONDecodeError as error:
        is_closed_later = max(content.rfind("}"), content.rfind("]")) >= error.pos
        if not is_closed_later or error.msg.startswith("Unterminated"):
            raise text.error("the JSON is cut off. Copy it again.", error.lineno) from None
        complaint = f"not valid JSON at column {error.colno} ({error.msg}). Correct it there."
        raise text.error(complaint, error.lineno) from None
    except (ValueError, RecursionError):
        raise text.error("the JSON holds a number or a nesting too large to read.") from None
    return documents


def frame_table(frame: Any, columns: Sequence[str] | None = None) -> Table:
    """A DataFrame, with its index as a column if that has a name or holds times."""
    import pandas as pd

    series = [frame.iloc[:, position] for position in range(frame.shape[1])]
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if (name is not None or values.dtype.kind in "mM") and name not in names:
            series.append(pd.Series(values))
            names.append("timestamp" if name is None else str(name))
    read = column_reader(lambda at: frame_cells(series[at]), len(frame), "iloc[{}]".format)
    zones = (getattr(values.dtype, "tz", None) for values in series)
    table = Table("the DataFrame", "dataframe", names, read)
    return name_columns(table, columns, frame.shape[1], zones)


def name_columns(
    table: Table, columns: Sequence[str] | None, count: int, zones: Iterable[object]
) -> Table:
    """A typed table, with the user's names for its first `count` columns, and its dates' zone."""
    table.zone = next(
        (zone for zone in map(known_zone, filter(None, zones)) if zone != "UTC"), None
    )
    if columns is not None:
        if len(columns) != count:
            raise table.error(f"columns gives {len(columns)} names for its {count} columns.")
        table.names[:count] = columns
    if sacct.is_sacct(table.names, None):
        table.format = "sacct"
    return table


def frame_cells(series: Any) -> Cells:
    """The values as text that reads back exactly, so that one set of rules serves all sources."""
    kind = series.dtype.kind
    if kind == "m":
        seconds = frame_cells(series.dt.total_seconds())
        return pc.replace_substring_regex(seconds, r"\d$", r"\0 s")
    if kind == "M" and series.dt.tz is not None:
        series = series.dt.tz_convert("UTC")
    if kind in "iufM":
        values = pa.array(series.astype("float64") if kind == "f" else series, from_pandas=True)
        return pa.chunked_array(values).cast(pa.string()).fill_null("")
    return as_cells(series.astype(object).where(series.notna(), None))


def _object(row: int) -> str:
    return f"object {row + 1}"
