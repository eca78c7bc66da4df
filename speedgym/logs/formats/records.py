"""Logs that are not lines of cells: Batsim workloads, other JSON, and pandas DataFrames."""

import json
import re
from collections.abc import Callable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from speedgym.logs.table import Cells, Rows, Table
from speedgym.logs.text import Text

_ROWS_A_CHUNK = 2**16
_BATSIM_DELAY = "profiles[jobs[].profile].delay"


def json_table(text: Text) -> Table:
    """A Batsim workload, a list of objects, or an object on each line."""
    documents = _documents(text)
    top = documents[0] if len(documents) == 1 else documents
    if _has_other_layout(top):
        raise text.error(
            "the JSON is not a list of objects, one for each job. "
            'From pandas, write it with to_json(orient="records").'
        )
    jobs = top.get("jobs", [top]) if isinstance(top, dict) else top
    if not isinstance(jobs, list) or not jobs:
        raise text.error('the JSON has no jobs; it needs a "jobs" list with an object for each.')
    jobs = [job if isinstance(job, dict) else {} for job in jobs]
    keys = list(dict.fromkeys(key for job in jobs for key in job))
    if isinstance(top, dict) and "profiles" in top:
        return _batsim_table(text, top, jobs, keys)
    if "profile" in keys and "subtime" in keys:
        raise text.error('this Batsim workload has no "profiles", which hold the run times.')
    if isinstance(jobs[0].get("time"), dict):
        raise text.error("this looks like `sacct --json`; run sacct with --parsable2 instead.")
    read = _reader(lambda at: _as_cells([job.get(keys[at]) for job in jobs]), len(jobs), _object)
    return Table(text.name, "json", [_encodable(key) for key in keys], read, list(text.notes))


def _has_other_layout(top: Any) -> bool:
    """Whether this is one of pandas' other layouts: rows as lists, or no field a plain value."""
    if isinstance(top, list):
        return bool(top) and all(isinstance(row, list) for row in top)
    if not isinstance(top, dict) or "profiles" in top or isinstance(top.get("jobs"), list):
        return False
    return bool(top) and all(isinstance(value, dict | list) for value in top.values())


def _batsim_table(
    text: Text, top: dict[str, Any], jobs: list[dict[str, Any]], keys: list[str]
) -> Table:
    if not isinstance(top["profiles"], dict):
        raise text.error('"profiles" must be an object that gives each profile by its name.')
    delays = {name: p.get("delay") for name, p in top["profiles"].items() if isinstance(p, dict)}
    keys = list(dict.fromkeys(["id", "subtime", "res", *keys]))

    def column(position: int) -> Cells:
        if position == len(keys):
            return _as_cells([delays.get(str(job.get("profile"))) for job in jobs])
        return _as_cells([job.get(keys[position]) for job in jobs])

    size = re.fullmatch(r"[1-9][0-9]{0,14}(\.0)?", str(top.get("nb_res")))
    return Table(
        text.name,
        "batsim",
        [*(f"jobs[].{_encodable(key)}" for key in keys), _BATSIM_DELAY],
        _reader(column, len(jobs), lambda row: f"jobs[{row}]"),
        list(text.notes),
        {"job_id": 0, "arrival": 1, "width": 2, "run_time": len(keys)},
        float(size[0]) if size else None,
    )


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


def frame_table(frame: Any) -> Table:
    """A DataFrame, with its index as a column if that has a name or holds times."""
    import pandas as pd

    series = [frame.iloc[:, position] for position in range(frame.shape[1])]
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if (name is not None or values.dtype.kind in "mM") and name not in names:
            series.append(pd.Series(values))
            names.append("timestamp" if name is None else str(name))
    read = _reader(lambda at: _series_cells(series[at]), len(frame), lambda row: f"iloc[{row}]")
    return Table("the DataFrame", "dataframe", names, read)


def _series_cells(series: Any) -> Cells:
    """The values as text that reads back exactly, so that one set of rules serves all sources."""
    kind = series.dtype.kind
    if kind == "m":
        seconds = _series_cells(series.dt.total_seconds())
        return pc.replace_substring_regex(seconds, r"\d$", r"\0 s")
    if kind == "M" and series.dt.tz is not None:
        series = series.dt.tz_convert("UTC")
    if kind in "iufM":
        values = pa.array(series.astype("float64") if kind == "f" else series, from_pandas=True)
        return _chunked(values, lambda part: part.cast(pa.string()).fill_null(""))
    return _as_cells(series.astype(object).where(series.notna(), None).tolist())


def _as_cells(values: list[Any]) -> Cells:
    return _chunked(values, lambda part: pa.array(map(_encodable, part), pa.string()))


def _chunked(values: Any, as_text: Callable[[Any], Cells]) -> Cells:
    parts = [
        as_text(values[at : at + _ROWS_A_CHUNK]) for at in range(0, len(values), _ROWS_A_CHUNK)
    ]
    return pa.chunked_array([c for p in parts for c in getattr(p, "chunks", [p])], pa.string())


def _encodable(value: Any) -> str:
    """`value` as text, without the lone surrogates that JSON allows and UTF-8 does not."""
    text = "" if value is None else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _object(row: int) -> str:
    return f"object {row + 1}"


def _reader(
    column: Callable[[int], Cells], count: int, place: Callable[[int], str]
) -> Callable[[Sequence[int]], Rows]:
    return lambda wanted: Rows({at: column(at) for at in wanted}, count, place)
