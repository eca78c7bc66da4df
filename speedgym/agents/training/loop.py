"""`train`: set a run up, or find where it stopped, and see it to its end."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from speedgym.agents import registry
from speedgym.agents.base import Agent
from speedgym.agents.learned.policy import SHIPPED_FILES, LearnedAgent, shipped_weights
from speedgym.agents.learned.weights import KINDS, Weights
from speedgym.agents.run_folder import RunFolder, seed_folders
from speedgym.agents.training.episodes import TrainingEpisodes, family_of, machine_for, scenario_of
from speedgym.agents.training.settings import TrainSettings, new_settings, resumed_settings
from speedgym.model.machines import Machine
from speedgym.support.checks import import_extra
from speedgym.support.files import holding


def train(
    out: str | os.PathLike[str],
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[float, float], None] | None = None,
    on_evaluation: Callable[[dict[str, Any]], None] | None = None,
    on_note: Callable[[str], None] | None = None,
    **settings: Any,
) -> LearnedAgent:
    """Train a policy with PPO in the folder `out`, and return the best one found.

    Args:
        resume: go on with the run in `out`, if there is one. Its settings need not be repeated.
        overwrite: replace the run in `out`.
        progress: called with the steps done and the steps in all.
        on_evaluation: called with each new point of the learning curve.
        on_note: called with each assumption made, such as in reading a job log.
        settings: the fields of `TrainSettings`.
    """
    with planned_run(Path(out), resume, overwrite, on_note, settings) as plan:
        plan.finish(progress, on_evaluation)
        return plan.folder.agent()


@dataclass(frozen=True)
class PlannedRun:
    """A run whose settings have passed. `start` is for one that has no checkpoint."""

    folder: RunFolder
    episodes: TrainingEpisodes
    start: Weights | None
    is_resumed: bool

    def finish(
        self,
        progress: Callable[[float, float], None] | None,
        on_evaluation: Callable[[dict[str, Any]], None] | None,
    ) -> None:
        from speedgym.agents.training.run import Run, one_thread

        with one_thread():
            Run(self.episodes, self.folder, self.start, self.is_resumed).finish(
                progress, on_evaluation
            )


@contextlib.contextmanager
def planned_run(
    out: Path,
    resume: bool,
    overwrite: bool,
    on_note: Callable[[str], None] | None,
    settings: dict[str, Any],
) -> Iterator[PlannedRun]:
    """Check `train`'s arguments, and hold the folder."""
    folder = RunFolder(out)
    if resume and overwrite:
        raise ValueError("resume and overwrite contradict each other; give one of them.")
    given = {name: value for name, value in settings.items() if value is not None}
    with contextlib.ExitStack() as lock:
        # A new folder is made only once the settings have passed.
        if is_there := out.is_dir():
            lock.enter_context(holding(out, "--out"))
        plan = _plan(folder, given, _is_resumed(folder, resume, overwrite))
        if not is_there:
            lock.enter_context(holding(out, "--out"))
            _is_resumed(folder, False, overwrite)  # a run may have come and gone meanwhile
        notes = [f"{out} holds no run; starting one."] if resume and not plan.is_resumed else []
        notes.append(f"Training {plan.episodes.description}.")
        for note in (*notes, *(plan.episodes.scenario.notes if plan.episodes.scenario else ())):
            if on_note:
                on_note(note)
        yield plan


def _is_resumed(folder: RunFolder, resume: bool, overwrite: bool) -> bool:
    if not folder.holds_run() and seed_folders(folder.path):
        raise ValueError(
            f"{folder.path} holds the runs of several seeds; name them with --seeds, or give --out "
            "another folder."
        )
    if not folder.holds_run() or overwrite:
        return False
    if not resume:
        raise ValueError(
            f"{folder.path} already holds a run; add --resume to go on with it or --overwrite to "
            "replace it, or give --out another folder."
        )
    if folder.policy.exists() and not folder.checkpoint.exists():
        raise ValueError(
            f"{folder.checkpoint} is missing, so the run cannot go on. To start a new one from its "
            f"best policy, give --init {folder.path} and another --out."
        )
    return True


def _plan(folder: RunFolder, given: dict[str, Any], is_resumed: bool) -> PlannedRun:
    chosen = resumed_settings(folder.read_settings(), given) if is_resumed else new_settings(given)
    scenario = scenario_of(chosen)
    has_checkpoint = is_resumed and folder.checkpoint.exists()
    first = None if has_checkpoint else _starting_agent(chosen, machine_for(chosen, scenario))
    start = first.weights if first else None
    default_policy = family.policy if (family := family_of(chosen)) else "set"
    policy = chosen.policy or (KINDS[start.kind].policy if start else default_policy)
    episodes = TrainingEpisodes(chosen.completed(policy), scenario)
    episodes.training_jobs |= first.training_jobs if first else frozenset()
    for module in "torch", "stable_baselines3", "tensorboard":
        import_extra(module, "train", "training")
    return PlannedRun(folder, episodes, start, is_resumed)


def _starting_agent(settings: TrainSettings, machine: Machine) -> LearnedAgent | None:
    if settings.init is None:
        return None
    agent: Agent
    if settings.init in SHIPPED_FILES:
        agent = LearnedAgent(shipped_weights(settings.clairvoyant, str(settings.init), machine))
    elif registry.has_aging(settings.init):
        raise ValueError(
            f"init is {settings.init!r}, and training has no aging; leave out the time, and add it "
            "to the run when you play it."
        )
    elif settings.init == "market":
        raise ValueError("init is 'market', where a new run starts anyway; leave out --init.")
    else:
        agent = registry.make(settings.init)
    if not isinstance(agent, LearnedAgent):
        raise ValueError(
            f"init is {settings.init!r}; give ppo, adjoint or the folder of a training run."
        )
    weights, kind = agent.weights, KINDS[agent.weights.kind]
    if kind.machine is not machine:
        raise ValueError(
            f"init is a policy for {kind.machine.name}, and these jobs are on {machine.name}; give "
            "ppo, which has weights for both, or a run on such jobs."
        )
    if settings.policy not in (None, kind.policy):
        raise ValueError(
            f"init is a {kind.policy} policy; leave out --policy {settings.policy}."
            + " The shipped per-job policy is adjoint." * (settings.policy == "per-job")
        )
    if weights.clairvoyant != settings.clairvoyant:
        trained, advice = ("with", "leave out") if weights.clairvoyant else ("without", "add")
        raise ValueError(f"init was trained {trained} sizes; {advice} --non-clairvoyant.")
    return agent
