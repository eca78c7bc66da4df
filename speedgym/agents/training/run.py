"""A run under way: updates, evaluations and checkpoints. This module needs the train extra."""

import contextlib
import io
import time
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch.utils.tensorboard import SummaryWriter

from speedgym.agents.learned.policy import LearnedAgent
from speedgym.agents.learned.weights import NewerFormatError, Weights
from speedgym.agents.run_folder import RunFolder
from speedgym.agents.training.episodes import TrainingEpisodes
from speedgym.agents.training.learners import FINE_LEARNERS, LEARNERS
from speedgym.support.files import replacing

VERSION = 4  # of a checkpoint
EVALUATIONS = 20
SECONDS_BETWEEN_CHECKPOINTS = 5.0


@dataclass
class Checkpoint:
    """All that a run needs to go on: the learner's state, the curve, and the best policy on it."""

    learner: dict[str, Any]
    curve: list[dict[str, Any]]
    best: Weights
    seconds: float

    def save(self, path: Path) -> None:
        best = _with_layers_as(torch.as_tensor, vars(self.best))
        content = io.BytesIO()  # so that a full disk raises an OSError, and not torch's own error
        torch.save(vars(self) | {"best": best, "version": VERSION}, content)
        with replacing(path) as file:
            file.write(content.getbuffer())


def load_checkpoint(path: Path) -> Checkpoint:
    content = path.read_bytes()
    try:
        if zipfile.ZipFile(io.BytesIO(content)).testzip() is not None:
            raise ValueError("a checksum is wrong")
        stored = torch.load(io.BytesIO(content), weights_only=True)
        if (version := stored.pop("version")) <= VERSION:
            best = _with_layers_as(torch.Tensor.numpy, stored.pop("best"))
            return Checkpoint(best=Weights(**best), **stored)
    except Exception as error:  # torch raises many kinds for a bad file
        raise ValueError(
            f"{path}: not a whole speedgym checkpoint ({type(error).__name__}). Copy it again, or "
            f"start a new run from the best policy with --init {path.parent}."
        ) from None
    raise NewerFormatError(path, version, VERSION)


def _with_layers_as(convert: Callable[[Any], Any], fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of `Weights`, with every array converted."""
    return fields | {
        name: tuple(tuple(map(convert, layer)) for layer in layers)
        for name, layers in fields.items()
        if name.endswith("layers")
    }


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and threads would change the digits."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class Run:
    """The checkpoint is the truth: the curve and the policy are copies of it."""

    def __init__(
        self, episodes: TrainingEpisodes, folder: RunFolder, start: Weights | None, is_resumed: bool
    ) -> None:
        """Everything that can refuse the settings comes before the first change to the folder."""
        self.episodes, self.folder = episodes, folder
        has_checkpoint = is_resumed and folder.checkpoint.exists()
        saved = load_checkpoint(folder.checkpoint) if has_checkpoint else None
        # On logs, fine-tuning gains more from held noise alone.
        learners = FINE_LEARNERS if episodes.settings.init and not episodes.is_log else LEARNERS
        self.learner = learners[episodes.kind](episodes, saved.best if saved else start)
        if saved:
            self.learner.restore(saved.learner)
        self.state = saved or Checkpoint({}, [], self.learner.weights(), 0.0)
        self._rules = episodes.rule_scores

        training_jobs = episodes.training_jobs
        if is_resumed:
            training_jobs |= folder.read_training_jobs()
        else:
            folder.clear()
        folder.remove_partial_files()
        folder.write_settings(episodes.settings.to_json(), training_jobs)
        if saved:
            self._publish()
        purge = self.learner.steps + 1 if saved else None
        self._log = SummaryWriter(str(folder.tensorboard), purge_step=purge)

    def finish(
        self,
        progress: Callable[[float, float], None] | None,
        on_evaluation: Callable[[dict[str, Any]], None] | None,
    ) -> None:
        learner, total = self.learner, self.episodes.steps
        self._saved_at = time.monotonic()
        with self._log:
            while True:
                if self._is_evaluation_due():
                    self._evaluate()
                    if on_evaluation:
                        on_evaluation(self.state.curve[-1])
                elif time.monotonic() - self._saved_at > SECONDS_BETWEEN_CHECKPOINTS:
                    self._save()
                if progress:
                    progress(min(learner.steps, total), total)
                if learner.steps >= total:
                    return
                learner.update()

    def _is_evaluation_due(self) -> bool:
        def stage(steps: int) -> int:
            return steps * EVALUATIONS // self.episodes.steps

        curve = self.state.curve
        return not curve or stage(self.learner.steps) > stage(curve[-1]["steps"])

    def _evaluate(self) -> None:
        state, weights, steps = self.state, self.learner.weights(), self.learner.steps
        cost = self.episodes.score(LearnedAgent(weights))
        if all(cost < point["cost"] for point in state.curve):
            state.best = weights
        seconds = round(state.seconds + time.monotonic() - self._saved_at, 1)
        state.curve.append({"steps": steps, "seconds": seconds, "cost": cost, "rules": self._rules})
        self._save()
        self._publish()
        ratios = {f"cost_over/{name}": cost / score for name, score in self._rules.items()}
        for tag, value in ({"cost": cost} | ratios | self.learner.diagnostics()).items():
            self._log.add_scalar(tag, value, steps)
        self._log.flush()

    def _save(self) -> None:
        now = time.monotonic()
        self.state.seconds += now - self._saved_at
        self.state.learner, self._saved_at = self.learner.state(), now
        self.state.save(self.folder.checkpoint)

    def _publish(self) -> None:
        self.state.best.save(self.folder.policy)
        self.folder.write_curve(self.state.curve)
