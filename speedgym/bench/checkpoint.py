"""Finished tasks in a file, so that a run which was killed can go on.

It is an SQLite database, whose `user_version` is the format's. A task is an .npz of plain arrays,
with the key of its row, the key of the run that played it, and a checksum. Version 1 has its tasks
in another table, with no checksum, so those are played again.
"""

import contextlib
import dataclasses
import functools
import hashlib
import io
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from speedgym.bench.cases import CasePlan, Conditions
from speedgym.bench.flow_times import FlowTimes
from speedgym.bench.metrics import TOTALS, PowerCurve
from speedgym.bench.play import StretchResult, TaskResult
from speedgym.bench.row_tasks import RowTasks
from speedgym.model.curve import Curves
from speedgym.model.recording import PowerTrace
from speedgym.theory.stretches import Searched
from speedgym.version import __version__

VERSION = 2
_DAMAGE = "SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR"
_TABLE = "CREATE TABLE IF NOT EXISTS checked_tasks (run BLOB, row BLOB, arrays BLOB, checksum BLOB)"


class DamagedError(ValueError):
    """The file is no whole database of this format."""


class Checkpoint:
    """One run's view of the file. Each method raises ValueError if that is unusable.

    A row's key is of what it means: its jobs, its problems, its agent and the settings.
    """

    def __init__(self, path: Path, rows: Sequence[RowTasks], conditions: Conditions) -> None:
        self.path, self._has_resumed = path, False
        settings = dataclasses.replace(conditions, trace_options={}, command=None)
        of_case = functools.cache(lambda case: _digest(_episodes(plans[case], conditions.seed)))
        plans = {row.case: row.plan for row in rows}
        self._keys = {
            row.number: _digest(
                [__version__, TOTALS, settings, row.player, agent, of_case(row.case)]
            )
            for row in rows
            if (agent := row.agent_bytes()) is not None
        }
        self._run = _digest(self._keys.values())
        with self._open() as database:
            if database.execute("PRAGMA integrity_check").fetchall() != [("ok",)]:
                raise DamagedError(f"{path} is damaged")
            database.execute("SELECT run, row, arrays, checksum FROM checked_tasks LIMIT 0")
            held = {key for (key,) in database.execute("SELECT DISTINCT row FROM checked_tasks")}
            tables = database.execute("SELECT name FROM sqlite_master").fetchall()
        self.found = [row for row in rows if self._keys.get(row.number) in held]
        self.holds_others, self.holds_unchecked = bool(held), ("tasks",) in tables

    def results(self, row: RowTasks) -> Iterator[TaskResult | StretchResult]:
        """Those that are whole, in the order in which they were added."""
        key = self._keys[row.number]
        with self._open() as database:
            query = "SELECT arrays, checksum FROM checked_tasks WHERE row = ? ORDER BY rowid"
            for blob, checksum in database.execute(query, [key]):
                if checksum == _digest([key, blob]):
                    yield _result(np.load(io.BytesIO(blob)), row.number)

    def take_over(self) -> None:
        """On `resume`, the user says that any tasks of version 1 are this run's."""
        self._has_resumed = True

    def add(self, result: TaskResult | StretchResult) -> None:
        if key := self._keys.get(result.row):
            np.savez(blob := io.BytesIO(), **_arrays(result))
            task = self._run, key, blob.getvalue(), _digest([key, blob.getvalue()])
            with self._open() as database:
                database.execute("INSERT INTO checked_tasks VALUES (?, ?, ?, ?)", task)

    def discard(self) -> None:
        """Delete this run's tasks, and the file unless it holds another's."""
        with self._open() as database:
            database.execute("DELETE FROM checked_tasks WHERE run = ?", [self._run])
            if self._has_resumed:
                database.execute("DROP TABLE IF EXISTS tasks")
            is_needed = database.execute("SELECT 1 FROM checked_tasks LIMIT 1").fetchall()
        if not is_needed and (self._has_resumed or not self.holds_unchecked):
            self.path.unlink(missing_ok=True)

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(self.path)) as database, database:
                if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
                    raise ValueError(
                        f"{self.path} has format version {version}, and this speedgym reads up to "
                        f"{VERSION}; upgrade speedgym, or delete the file."
                    )
                if version != VERSION:
                    database.execute(f"PRAGMA user_version = {VERSION}")
                database.execute(_TABLE)
                yield database
        except (sqlite3.Error, UnicodeError, MemoryError) as error:
            if getattr(error, "sqlite_errorname", "SQLITE_ERROR").startswith(_DAMAGE):
                raise DamagedError(f"{self.path} is damaged ({error})") from None
            raise ValueError(
                f"{self.path}: finished rows cannot be kept in it or read from it ({error}); make "
                "room on its disk, or choose another place."
            ) from None


def _episodes(plan: CasePlan, seed: int) -> Iterator[Any]:
    yield plan.label
    for number in range(plan.episodes):
        problem = plan.scenario.episode_problem(number, seed)
        yield from (problem.alpha, problem.processors, problem.restart, problem.forecast_interval)
        yield from (problem.forecast is None, problem.calendar)
        for name, values in sorted(vars(plan.scenario.episode(number, seed)).items()):
            yield from (
                (name, values.points, values.kind) if isinstance(values, Curves) else (name, values)
            )


def _digest(parts: Any) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        content = part.tobytes() if isinstance(part, np.ndarray) else part
        digest.update(content if isinstance(content, bytes) else repr(content).encode())
    return digest.digest()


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
    draws = [PowerTrace(*arrays[name]) for name in arrays if name.startswith("draw")]
    episodes = range(first, first + len(totals))
    return TaskResult(row, episodes, totals, flow_times, power, per_job, draws)
