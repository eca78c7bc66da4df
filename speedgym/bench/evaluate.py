"""`benchmark`: agents side by side, on the same jobs."""

import importlib.metadata
import platform
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from speedgym.bench.execution.agent_setup import HINDSIGHT, Entrant, make_entrants
from speedgym.bench.execution.cases import Conditions, Point, make_points
from speedgym.bench.execution.dispatch import Schedule
from speedgym.bench.execution.play import Progress
from speedgym.bench.execution.row_tasks import Lane
from speedgym.bench.execution.summary import summarise
from speedgym.bench.execution.workers import check_workers, open_pool
from speedgym.bench.result import BenchmarkResult
from speedgym.bench.results.job_spool import JobSpool
from speedgym.bench.results.records import Settings
from speedgym.model.piecewise import Piecewise
from speedgym.version import __version__

Level: TypeAlias = float | Piecewise
Levels: TypeAlias = Level | Sequence[Level] | Mapping[str, Level]


def benchmark(
    scenarios: Any = "bursty",
    agents: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    baseline: str | None = None,
    alpha: float | Sequence[float] | None = None,
    power_budget: Levels | None = None,
    energy_weight: Levels | None = None,
    slot: float | None = None,
    max_hold: float | None = None,
    clairvoyant: bool = True,
    reference: bool = True,
    effort: float = 1.0,
    per_job: bool = False,
    workers: int = 1,
    dask: Any = None,
    progress: Progress | None = None,
    **trace_options: Any,
) -> BenchmarkResult:
    """Play every agent on the same jobs, and say how far each is from optimal.

    An agent that fails in an episode gets a row with an `error`; the others' rows are kept.

    Args:
        scenarios: one or a list of what `speedgym.scenario` takes: names, `Scenario`s, job logs.
        agents: one or a list of what `agents.make` takes, or a dict from a row's name to one.
            The default is the paper's three rules; without sizes, `setf` stands in for `hesrpt`.
        episodes: the default is 100, or all the windows of a log.
        seed: episode i has the jobs of `scenario.sample(seed + i)`.
        baseline: the name of the agent that ratios are taken to. The default is the first.
        alpha, power_budget, energy_weight: a value overrides the scenario's, and a list is a
            sweep. A dict is a sweep too, whose keys name its `Piecewise`s.
        slot, max_hold, clairvoyant: as for `simulate`.
        reference: whether to compute the lower bound and hindsight.
        effort: scales the time spent on those two. More brings them closer together.
        per_job: keep each job's results, on disk, for `BenchmarkResult.write_jobs_csv`.
        workers: how many processes play; -1 is one for each core. It changes no digit.
        dask: a Dask scheduler's address, or a `distributed.Client`, to play on instead.
        progress: called with the work done and the work in all.
        trace_options: those of `read_trace`, for the logs among the scenarios.

    Raises:
        ValueError: for bad input, before any episode is played.
    """
    conditions = Conditions(
        seed, slot, max_hold, clairvoyant, effort if reference else None, per_job
    )
    workers = check_workers(workers, dask)
    levels = {"alpha": alpha, "power_budget": power_budget, "energy_weight": energy_weight}
    points = make_points(scenarios, episodes, levels, conditions, trace_options)
    with open_pool(workers, dask) as pool:
        entrants = make_entrants(agents, points, clairvoyant, baseline)
        lanes = _lanes(points, entrants, conditions, travels=pool is not None)
        spool = _spool(points) if per_job else None
        schedule = Schedule(lanes, spool, progress)
        if pool is None:
            schedule.play_here()
        else:
            schedule.play_in(pool)
    per_point = len(lanes) // len(points)
    summaries = [
        summarise(lanes[first : first + per_point], baseline)
        for first in range(0, len(lanes), per_point)
    ]
    return BenchmarkResult(
        results=[row for _, rows, _ in summaries for row in rows],
        reference=[bracket for _, _, bracket in summaries if bracket],
        cases=[case for case, _, _ in summaries],
        learning_curves=[curve for entrant in entrants if (curve := entrant.learning_curve)],
        notes=list(
            dict.fromkeys(note for entrant in entrants for note in entrant.notes(slot is not None))
        ),
        settings=_settings(conditions, trace_options),
        versions=_versions(),
        _jobs=spool,
    )


def _lanes(
    points: list[Point], entrants: list[Entrant], conditions: Conditions, travels: bool
) -> list[Lane]:
    """For each point, its agents' lanes and then the reference's."""
    lanes: list[Lane] = []
    for case, point in enumerate(points):
        players = [(entrant.name, entrant.agents[case]) for entrant in entrants]
        reference = [] if conditions.effort is None else [(HINDSIGHT, None)]
        for name, agent in *players, *reference:
            lanes.append(Lane(len(lanes), case, point, name, agent, conditions, travels))
    return lanes


def _spool(points: list[Point]) -> JobSpool:
    return JobSpool([getattr(point.scenario.workload, "job_ids", None) for point in points])


def _settings(conditions: Conditions, trace_options: Mapping[str, Any]) -> Settings:
    return Settings(
        seed=conditions.seed,
        clairvoyant=conditions.clairvoyant,
        slot=conditions.slot,
        max_hold=conditions.max_hold,
        effort=conditions.effort,
        trace_options={name: str(value) for name, value in trace_options.items()},
    )


def _versions() -> dict[str, str]:
    packages = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "scipy")}
    return {"speedgym": __version__, "python": platform.python_version(), **packages}
