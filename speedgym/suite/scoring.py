"""`score`: the benchmark on the tasks' own episodes, against references that ship as data."""

import copy
import glob
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from speedgym import agents
from speedgym.agents.base import FunctionAgent
from speedgym.agents.registry import depends_on_scenario, find
from speedgym.agents.sb3_model import ModelAgent
from speedgym.bench.cases import CasePlan, Conditions, as_list, distinct
from speedgym.bench.dispatch import Dispatcher
from speedgym.bench.evaluate import env_notes
from speedgym.bench.metrics import column
from speedgym.bench.pools import open_pool
from speedgym.bench.row_agents import RowAgent, make_row_agents
from speedgym.bench.row_tasks import RowTasks
from speedgym.model.machines import machine_of
from speedgym.options.benchmark import ScoreOptions
from speedgym.options.flags import split
from speedgym.suite.references import RATES, references, scenario_of, short_name
from speedgym.suite.result import AgentScore, ScoreResult, TaskScore, overall, task_score
from speedgym.support import checks
from speedgym.support.registration import PICK, TASKS
from speedgym.support.text import counted
from speedgym.workloads.seeds import SCORING_SEEDS

_NEVER_STOP_A_JOB = "fcfs", "sjf", "easy"
_OF_FUNCTIONS = (
    "A bare function is given the queue. For a task's observations, pass "
    'speedgym.agents.from_batch(function, observation="ranked"), or "pick".'
)


def score(agents: Any = "ppo", **keywords: Any) -> ScoreResult:
    """Score agents on the tasks: 0 is EQUI, and 1 is the best schedule known in hindsight.

    Args:
        agents: what `benchmark` takes as one agent, for all the tasks that it can play; or a dict
            from a task's id to an agent, or to a list of them with one for each training seed; or
            a list of those, to compare them.
        keywords: the fields of `options.benchmark.ScoreOptions`, such as `shifted` and `tasks`.
    """
    options, unknown = split(ScoreOptions, keywords)
    for name in unknown:
        raise checks.unknown_name("option of score", name, vars(options))
    tasks = [_task_id(task) for task in as_list(options.tasks or TASKS, "tasks")]
    rates = RATES[checks.flag("shifted", options.shifted)]
    sources = [agents] if isinstance(agents, Mapping) else as_list(agents, "agents")
    entries = [_entry(source, tasks) for source in sources]
    names = distinct([name for name, _ in entries])
    played = [task for task in TASKS if any(task in own for _, own in entries)]
    cases = list(itertools.product(played, rates))
    conditions = Conditions(seed=SCORING_SEEDS.start, command=options.command)
    row_agents = []
    for name, (_, own) in zip(names, entries, strict=True):
        runs = {task: _runs(own, task, conditions) for task in played}
        row_agents.append(RowAgent(name, [runs[task] for task, _ in cases]))
    with open_pool(options.workers, options.dask) as pool:
        plans = [_plan(*case) for case in cases]
        dispatcher = Dispatcher(plans, row_agents, conditions, options, pool)
        dispatcher.play()
    rows: list[TaskScore] = []
    summaries: list[AgentScore] = []
    for name in names:
        own_rows = (row for row in dispatcher.rows if row.name == name)
        by_task = itertools.groupby(own_rows, lambda row: cases[row.case][0])
        scored = [_scored(name, task, rates, list(group)) for task, group in by_task]
        rows += [row for row, _ in scored]
        summaries.append(overall(name, scored))
    about: dict[str, Any] = {"shifted": options.shifted, "command": options.command}
    notes = [
        *_left_out(names, entries, tasks if options.tasks else played),
        *env_notes(dispatcher.rows),
    ]
    players = (each for _, own in entries for each in own.values())
    if any(row.error for row in rows) and any(isinstance(each, FunctionAgent) for each in players):
        notes.append(_OF_FUNCTIONS)
    return dispatcher.finish(ScoreResult(results=rows, agents=summaries, notes=notes, **about))


def _left_out(names: list[str], entries: list[Any], tasks: list[str]) -> Iterator[str]:
    for name, (_, own) in zip(names, entries, strict=True):
        if missing := ", ".join(short_name(task) for task in tasks if task not in own):
            yield f"{name} has nothing to play on {missing}, so its figures leave that out."


def _task_id(name: Any) -> str:
    """Also of `HeavyTail` and `heavy-tail`."""
    for task in TASKS:
        if name == task or str(name).replace("-", "").lower() == short_name(task).lower():
            return task
    raise checks.unknown_name("task", name, TASKS)


def _plan(task: str, rate: float) -> CasePlan:
    """These episodes are known to be sound, so the benchmark's checks of each are spared."""
    chosen = scenario_of(task, rate)
    return CasePlan(chosen, {}, len(SCORING_SEEDS), len(chosen.example_jobs()), False)


def _entry(source: Any, tasks: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """Its name, and who plays each task."""
    name = source if isinstance(source, str) else None
    if name and "{task}" in name:
        found = {task: _matching(name.replace("{task}", short_name(task))) for task in tasks}
        if not (source := {task: paths for task, paths in found.items() if paths}):
            raise ValueError(f"no file matches {name}, with a name such as Parallel for {{task}}.")
    if isinstance(source, Mapping):
        own = {_task_id(task): _found(each) for task, each in source.items()}
        own = {task: _fitting(each, task) for task, each in own.items() if task in tasks}
    else:
        source = _found((name and "*" in name and _matching(name)) or source)
        own = {task: source for task in tasks if _can_play(source, task)}
    if not own:
        raise ValueError(
            f"{name or 'the agent'} has nothing to play on {', '.join(map(short_name, tasks))}; "
            "name other tasks, or another agent."
        )
    counts = {len(getattr(each, "runs", [each])): short_name(task) for task, each in own.items()}
    if len(counts) > 1:
        said = " and ".join(f"{counted(runs, 'run')} on {task}" for runs, task in counts.items())
        raise ValueError(f"{name or 'the agent'} has {said}; give every task as many.")
    names = dict.fromkeys(getattr(each, "name", each) for each in own.values())
    return name or (" and ".join(names) if len(names) <= 2 else "agent"), own


def _matching(pattern: str) -> list[str]:
    return sorted(glob.glob(pattern))  # noqa: PTH207 (Path.glob takes no absolute pattern)


def _found(source: Any) -> Any:
    """An agent or a group; or the name of a rule that is yet to be tuned."""
    if isinstance(source, list | tuple):
        runs = [_found(each) for each in as_list(source, "a task's list of runs")]
        return agents.Group(runs, getattr(runs[0], "name", "group"))
    found = source if depends_on_scenario(source) else find(source, clairvoyant=True)
    if isinstance(found, ModelAgent):  # all episodes side by side: that changes only roundings
        found = copy.copy(found)
        found.most_envs = len(SCORING_SEEDS)
    return found


def _first_run(source: Any) -> Any:
    return next(iter(source.runs.values())) if isinstance(source, agents.Group) else source


def _env_ids(agent: Any) -> set[str]:
    return {each.env_id for each in getattr(agent, "interfaces", ())}


def _fitting(source: Any, task: str) -> Any:
    """A model of another kind of task is refused."""
    if (ids := _env_ids(_first_run(source))) and (PICK in ids) != (task == PICK):
        spaces = "has the spaces of" if PICK in ids else "lacks the spaces of"
        raise ValueError(
            f"the model given for {task} {spaces} {PICK}; give the one trained for it."
        )
    return source


def _can_play(source: Any, task: str) -> bool:
    if _first_run(source) == "tuned":
        return task != PICK
    agent = agents.make(_first_run(source))
    picks = PICK in _env_ids(agent)
    if picks or task == PICK:
        return task == PICK and (picks or agent.name in _NEVER_STOP_A_JOB)
    return machine_of(scenario_of(task, 1)) in agent.machines


def _runs(own: Mapping[str, Any], task: str, conditions: Conditions) -> dict[Any, agents.Agent]:
    """A rule is tuned at the task's own rate, since a shifted score is of the same weights."""
    if task not in own:
        return {}
    return make_row_agents([own[task]], [_plan(task, 1)], conditions, None)[0].runs[0]


def _scored(
    name: str, task: str, rates: Sequence[float], rows: list[RowTasks]
) -> tuple[TaskScore, Any]:
    """`rows` has each run at each rate."""
    blank = TaskScore(name, task, any(row.learned for row in rows))
    error = next((row.failure.cause for row in rows if row.failure), None)
    if not error and task == PICK and any(column(row.totals, "restarts").any() for row in rows):
        error = "it stopped a job, which that task forbids; score it on speedgym/Rigid-v0."
    if error:
        return TaskScore(name, task, blank.learned, error), None
    costs = np.array([column(row.totals, "cost") for row in rows])
    ends = np.array([references(task, rate) for rate in rates])
    return task_score(blank, costs.reshape(len(rates), -1, costs.shape[1]), ends)
