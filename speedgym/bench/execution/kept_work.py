"""Finished tasks in a file, so that a run which was killed can go on.

It is an SQLite database, whose `user_version` is the format's. A task is an .npz of plain arrays,
under the key of its row, so that other jobs, agents or settings never find it.
"""

import contextlib
import io
import sqlite3
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.bench.execution.play import StretchResult, TaskResult
from speedgym.bench.results.flow_times import FlowTimes
from speedgym.bench.results.records import PowerCurve
from speedgym.model.metering import Draw
from speedgym.theory.stretches import Searched

VERSION = 1
_TABLE = "CREATE TABLE IF NOT EXISTS tasks (key TEXT, arrays BLOB)"


class KeptWork:
    """Each method raises ValueError if the file is damaged or cannot be written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as database:
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
                raise ValueError(
                    f"{path} has format version {version}, and this speedgym reads up to "
                    f"{VERSION}; upgrade speedgym, or delete the file."
                )
            database.execute(_TABLE)
            database.execute(f"PRAGMA user_version = {VERSION}")

    def keys(self) -> set[str]:
        with self._open() as database:
            return {key for (key,) in database.execute("SELECT DISTINCT key FROM tasks")}

    def results(self, key: str, row: int) -> Iterator[TaskResult | StretchResult]:
        """In the order in which they were added, as results of that row."""
        with self._open() as database:
            query = "SELECT arrays FROM tasks WHERE key = ? ORDER BY rowid"
            for (blob,) in database.execute(query, [key]):
                yield _result(np.load(io.BytesIO(blob)), row)

    def add(self, key: str, result: TaskResult | StretchResult) -> None:
        np.savez(blob := io.BytesIO(), **_arrays(result))
        with self._open() as database:
            database.execute("INSERT INTO tasks VALUES (?, ?)", [key, blob.getbuffer()])

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(self.path)) as database, database:
                yield database
        except (sqlite3.Error, zipfile.BadZipFile, KeyError, OverflowError) as error:
            raise ValueError(
                f"{self.path}: finished rows cannot be kept in it or read from it ({error}); make "
                "room on its disk, or delete it."
            ) from None


def _arrays(result: TaskResult | StretchResult) -> dict[str, Any]:
    if isinstance(result, StretchResult):
        return {"stretch": [result.episode, result.stretch], **result.searched._asdict()}
    arrays = {"first": result.episodes.start, "totals": result.totals, **vars(result.flow_times)}
    if result.power:
        arrays["power"] = [result.power.end, result.power.whole, *result.power.power]
    arrays |= {f"jobs {at}": columns for at, columns in enumerate(result.per_job)}
    return arrays | {f"draw {at}": [own.times, own.power] for at, own in enumerate(result.draws)}


def _result(arrays: Any, row: int) -> TaskResult | StretchResult:
    if "stretch" in arrays:
        episode, stretch = arrays["stretch"].tolist()
        return StretchResult(
            row, episode, stretch, Searched(float(arrays["bound"]), arrays["plan"])
        )
    first, totals, flow_times = int(arrays["first"]), arrays["totals"], FlowTimes(np.empty(0))
    vars(flow_times).update({name: arrays[name] for name in vars(flow_times)})
    power = None
    if "power" in arrays:
        end, whole, *levels = arrays["power"].tolist()
        power = PowerCurve(end, bool(whole), levels)
    per_job = [arrays[name] for name in arrays if name.startswith("jobs")]
    draws = [Draw(*arrays[name]) for name in arrays if name.startswith("draw")]
    episodes = range(first, first + len(totals))
    return TaskResult(row, episodes, totals, flow_times, power, per_job, draws)
