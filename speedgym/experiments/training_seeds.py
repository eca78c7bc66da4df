"""One training run for each of several seeds: here, on local workers, or on Dask."""

import contextlib
import dataclasses
import functools
import os
import tempfile
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from speedgym.agents.run_folder import Group, RunFolder, seed_folder, seed_folders
from speedgym.agents.training.loop import PlannedRun, planned_run
from speedgym.agents.training.settings import LARGEST_SEED, resumed_settings
from speedgym.bench.pickling import Pickled
from speedgym.bench.pools import Pool, WorkerDiedError, open_pool
from speedgym.support import checks
from speedgym.support.files import replacing

Files = dict[str, bytes]
OnEvaluation = Callable[[int, dict[str, Any]], None]

# PPO draws from torch's and NumPy's global generators, which a Dask worker's threads share.
_ONE_RUN_A_PROCESS = threading.Lock()


def train_seeds(
    out: str | os.PathLike[str],
    seeds: Iterable[int],
    *,
    workers: int = 1,
    dask: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[float, float], None] | None = None,
    on_evaluation: OnEvaluation | None = None,
    on_note: Callable[[str], None] | None = None,
    **settings: Any,
) -> Group:
    """As `train`, for each seed S in the folder `out`/seed-S. A benchmark takes them as one row.

    Args:
        workers, dask: as for `benchmark`. Each run takes one core, wherever it is.
        on_evaluation: called with the seed and each new point of its learning curve. With
            `workers` it is called in the worker, and with `dask` once the run is back.
    """
    group = Path(out)
    chosen = _checked_seeds(seeds, group, overwrite, settings)
    tell_once = functools.cache(on_note) if on_note else None
    with contextlib.ExitStack() as held:
        pool = held.enter_context(open_pool(workers, dask, most=len(chosen)))
        plans: list[PlannedRun] = []
        shared = settings if overwrite else _settings_of_group(group, settings)
        # Runs that are there come first, since they may refuse.
        for seed in sorted(chosen, key=lambda seed: not _holds_run(group, seed)):
            own = settings if _holds_run(group, seed) else shared
            planning = planned_run(
                seed_folder(group, seed), resume, overwrite, tell_once, own | {"seed": seed}
            )
            plans.append(held.enter_context(planning))
        progress, on_evaluation = progress or _ignore, on_evaluation or _ignore
        if pool is None:
            _train_here(plans, progress, on_evaluation)
        else:
            _train_in(pool, plans, progress, on_evaluation)
    folders = (seed_folder(group, seed) for seed in chosen)
    return Group({folder.name: folder for folder in folders}, str(group))


def _holds_run(group: Path, seed: int) -> bool:
    return RunFolder(seed_folder(group, seed)).holds_run()


def _settings_of_group(group: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """A new seed takes the settings of the runs that it joins."""
    given = {name: value for name, value in settings.items() if value is not None}
    for folder in map(RunFolder, seed_folders(group).values()):
        if folder.settings.exists():
            return vars(resumed_settings(folder.read_settings(), given))
    return settings


def _checked_seeds(
    seeds: Iterable[int], group: Path, overwrite: bool, settings: dict[str, Any]
) -> list[int]:
    chosen = [checks.whole_number("seed", seed, least=0, most=LARGEST_SEED) for seed in seeds]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"seeds is {chosen}; give each seed once, and at least one.")
    if settings.get("seed") is not None:
        raise ValueError("there is a seed beside the seeds; give all in --seeds and not in --seed.")
    if RunFolder(group).holds_run():
        raise ValueError(f"{group} holds a single run; give --out another folder for the seeds.")
    others = [path for seed, path in seed_folders(group).items() if seed not in chosen]
    if overwrite and others:
        raise ValueError(
            f"{others[0]} would stay beside the new runs, and pass for one of them; add its seed "
            "to --seeds, or remove it."
        )
    return chosen


def _train_here(
    plans: list[PlannedRun], progress: Callable[[float, float], None], on_evaluation: OnEvaluation
) -> None:
    def of_all(earlier: int, done: float, total: float) -> None:
        progress(earlier + done / total, len(plans))

    for earlier, plan in enumerate(plans):
        seed = plan.episodes.settings.seed
        plan.finish(functools.partial(of_all, earlier), functools.partial(on_evaluation, seed))


def _train_in(
    pool: Pool,
    plans: list[PlannedRun],
    progress: Callable[[float, float], None],
    on_evaluation: OnEvaluation,
) -> None:
    parts: list[object]
    if pool.is_local:
        parts = [(plan, on_evaluation) for plan in plans]
    else:
        parts = [(plan, _files_in(plan.folder) if plan.is_resumed else {}) for plan in plans]
    work = _train_on_this_disk if pool.is_local else _train_on_another_disk
    tasks = [Pickled(part, keeps_state=True) for part in parts]
    if error := tasks[0].error:
        raise ValueError(f"the run cannot be sent to a worker ({error}); train without workers.")
    progress(0, len(plans))
    try:
        with pool.running(work, tasks) as results:
            for done, returned in enumerate(results, start=1):
                if returned:
                    _take_back(on_evaluation, *returned)
                progress(done, len(plans))
    except WorkerDiedError:
        raise ValueError("a worker died, perhaps out of memory; go on with --resume.") from None


def _train_on_this_disk(task: Pickled[Any]) -> None:
    plan, on_evaluation = task.load()
    plan.finish(None, functools.partial(on_evaluation, plan.episodes.settings.seed))


def _train_on_another_disk(task: Pickled[Any]) -> tuple[Path, int, Files]:
    plan, earlier = task.load()
    with _ONE_RUN_A_PROCESS, tempfile.TemporaryDirectory() as scratch:
        folder = RunFolder(Path(scratch))
        _write_files(folder, earlier)
        dataclasses.replace(plan, folder=folder).finish(None, None)
        return plan.folder.path, plan.episodes.settings.seed, _files_in(folder)


def _take_back(on_evaluation: OnEvaluation, path: Path, seed: int, files: Files) -> None:
    _write_files(folder := RunFolder(path), files)
    for point in folder.read_curve():
        on_evaluation(seed, point)


def _files_in(folder: RunFolder) -> Files:
    paths = (*folder.files(), *folder.tensorboard.glob("events.*"))
    return {
        path.relative_to(folder.path).as_posix(): path.read_bytes()
        for path in paths
        if path.exists()
    }


def _write_files(folder: RunFolder, files: Files) -> None:
    """Settings first, then the checkpoint: after a kill at any moment, the run can go on."""
    for stale in set(_files_in(folder)) - set(files):
        (folder.path / stale).unlink()
    folder.tensorboard.mkdir(exist_ok=True)
    for name in sorted(files, key=lambda name: (name != folder.settings.name, name)):
        with replacing(folder.path / name) as file:
            file.write(files[name])


def _ignore(*_: Any) -> None:
    pass
