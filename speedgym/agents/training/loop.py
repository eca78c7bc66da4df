"""`train`: set a run up, or find where it stopped, and see it to its end."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from speedgym.agents import registry
from speedgym.agents.learned.policy import LearnedAgent, shipped_weights
from speedgym.agents.learned.weights import Weights
from speedgym.agents.run_folder import RunFolder
from speedgym.agents.training.episodes import TrainingEpisodes, is_wide
from speedgym.agents.training.settings import TrainSettings, new_settings, resumed_settings
from speedgym.support.extras import import_extra
from speedgym.support.locking import holding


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
    folder = RunFolder(Path(out))
    if resume and overwrite:
        raise ValueError("resume and overwrite contradict each other; give one of them.")
    given = {name: value for name, value in settings.items() if value is not None}
    with contextlib.ExitStack() as lock:
        # A new folder is made only once the settings have passed.
        if is_there := folder.path.is_dir():
            lock.enter_context(holding(folder.path, "--out"))
        is_resumed = _is_resumed(folder, resume, overwrite)
        episodes, start = _plan(folder, given, is_resumed)
        if not is_there:
            lock.enter_context(holding(folder.path, "--out"))
            _is_resumed(folder, False, overwrite)  # a run may have come and gone meanwhile
        notes = [f"{folder.path} holds no run; starting one."] if resume and not is_resumed else []
        for note in (*notes, *(episodes.scenario.notes if episodes.scenario else ())):
            if on_note:
                on_note(note)

        from speedgym.agents.training.run import Run

        with Run(episodes, folder, start, is_resumed) as run:
            run.finish(progress, on_evaluation)
        return folder.agent()


def _is_resumed(folder: RunFolder, resume: bool, overwrite: bool) -> bool:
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


def _plan(
    folder: RunFolder, given: dict[str, Any], is_resumed: bool
) -> tuple[TrainingEpisodes, Weights | None]:
    """What the run trains on, and the weights that it starts from if it has no checkpoint."""
    chosen = resumed_settings(folder.read_settings(), given) if is_resumed else new_settings(given)
    start = None if is_resumed and folder.checkpoint.exists() else _starting_weights(chosen)
    default_policy = "per-job" if is_wide(chosen.scenario) else "compact"
    policy = chosen.policy or (start.kind if start else default_policy)
    episodes = TrainingEpisodes(chosen.completed(policy))
    for module in "torch", "stable_baselines3", "tensorboard":
        import_extra(module, "train", "training")
    return episodes, start


def _starting_weights(settings: TrainSettings) -> Weights | None:
    if settings.init is None:
        return None
    if settings.init == "ppo":
        weights = shipped_weights(settings.clairvoyant)
    elif isinstance(agent := registry.make(settings.init), LearnedAgent):
        weights = agent.weights
    else:
        raise ValueError(f"init is {settings.init!r}; give ppo, or the folder of a training run.")
    if settings.policy not in (None, weights.kind):
        raise ValueError(f"init is a {weights.kind} policy; leave out --policy {settings.policy}.")
    if weights.clairvoyant != settings.clairvoyant:
        trained, advice = ("with", "leave out") if weights.clairvoyant else ("without", "add")
        raise ValueError(f"init was trained {trained} sizes; {advice} --non-clairvoyant.")
    return weights
