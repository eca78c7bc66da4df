"""A run under way: updates, evaluations and checkpoints. This module needs the train extra."""

import time
from collections.abc import Callable
from typing import Any

import torch
from torch.utils.tensorboard import SummaryWriter

from speedgym.agents.learned.policy import LearnedAgent
from speedgym.agents.learned.weights import Weights
from speedgym.agents.run_folder import RunFolder
from speedgym.agents.training.checkpoint import Checkpoint, load_checkpoint
from speedgym.agents.training.episodes import TrainingEpisodes
from speedgym.agents.training.learners import new_learner

EVALUATIONS = 20
SECONDS_BETWEEN_CHECKPOINTS = 5.0


class Run:
    """A context manager. The checkpoint is the truth: the curve and the policy are copies of it."""

    def __init__(
        self, episodes: TrainingEpisodes, folder: RunFolder, start: Weights | None, is_resumed: bool
    ) -> None:
        self.episodes, self.folder = episodes, folder
        self._start, self._is_resumed = start, is_resumed

    def __enter__(self) -> "Run":
        # The networks are too small to gain from threads, and threads would change the digits.
        self._threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            self._prepare()
        except BaseException:
            torch.set_num_threads(self._threads)
            raise
        return self

    def __exit__(self, *_: object) -> None:
        torch.set_num_threads(self._threads)
        self._log.close()

    def _prepare(self) -> None:
        """Everything that can refuse the settings comes before the first change to the folder."""
        folder = self.folder
        has_checkpoint = self._is_resumed and folder.checkpoint.exists()
        saved = load_checkpoint(folder.checkpoint) if has_checkpoint else None
        self.learner = new_learner(self.episodes, saved.best if saved else self._start)
        if saved:
            self.learner.restore(saved.learner)
        self.state = saved or Checkpoint({}, [], self.learner.weights(), 0.0)
        self._rules = self.episodes.rule_scores

        if not self._is_resumed:
            folder.clear()
        folder.remove_partial_files()
        folder.write_settings(self.episodes.settings.to_json())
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
