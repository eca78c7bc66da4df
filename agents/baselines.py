"""Train stock learners on every task, and remake the baselines that ship with the package.

    python -m agents.baselines --install

Each has its library's default settings, `MlpPolicy` and four envs. It needs sb3-contrib, and takes
about two hours of CPU time. An interrupted run goes on from the learners that it had finished.
"""

import json
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import torch
import tyro
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback

import speedgym
from speedgym.envs.sb3 import SB3VecEnv
from speedgym.suite.references import BASELINES_FILE, short_name
from speedgym.support.registration import PICK, TASK_SCENARIOS
from speedgym.workloads import CLUSTER_SCENARIOS

_RANKED = [task for task in speedgym.TASKS if task != PICK]
_REAL = [task for task in _RANKED if TASK_SCENARIOS[task] in CLUSTER_SCENARIOS]
# Each learner's steps on each task. Noise costs restarts, so PPO needs longer on a real machine.
STEPS: dict[str, dict[str, int]] = {
    "PPO": dict.fromkeys(_RANKED, 2**17) | dict.fromkeys(_REAL, 2**19),
    "SAC": dict.fromkeys(_RANKED, 30_000),
    "MaskablePPO": {PICK: 2**17},
    "DQN": {PICK: 2**17},
}
LEARNERS: dict[str, Any] = {"PPO": PPO, "SAC": SAC, "MaskablePPO": MaskablePPO, "DQN": DQN}
SEEDS, ENVS = (0, 1, 2), 4
POINTS = 0, 1 / 8, 1 / 4, 1 / 2, 1  # of a learning curve, as parts of the run
OTHERS = ["ppo", "equi", "hesrpt", "lcfs:0.5", "srpt", "hesrpt-energy", "shadow-price", "fair"]
OTHERS += ["easy", "sjf", "tiresias", "optimus", "pollux", "wait-for-cheap"]


class Run(NamedTuple):
    out: Path
    learner: str
    task: str
    seed: int

    @property
    def steps(self) -> list[int]:
        return [int(point * STEPS[self.learner][self.task]) for point in POINTS]

    def model_at(self, steps: int) -> Path:
        return self.out / self.learner / short_name(self.task) / f"seed-{self.seed}-{steps}.zip"


class SaveAtPoints(BaseCallback):
    """Between rollouts, so that a model has learned from all the steps that it is named for."""

    def __init__(self, run: Run) -> None:
        super().__init__()
        self.run, self.due = run, run.steps[:-1]

    def _on_rollout_start(self) -> None:
        if self.due and self.model.num_timesteps >= self.due[0]:
            self.model.save(self.run.model_at(self.due.pop(0)))

    def _on_step(self) -> bool:
        return True


def train(run: Run) -> None:
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # it only takes time
    if (last := run.model_at(run.steps[-1])).exists():
        return
    last.parent.mkdir(parents=True, exist_ok=True)
    envs = SB3VecEnv(gym.make_vec(run.task, ENVS))
    model = LEARNERS[run.learner]("MlpPolicy", envs, seed=run.seed * ENVS, device="cpu")
    for optimizer in (getattr(part, "optimizer", None) for part in model.policy.modules()):
        for group in optimizer.param_groups if optimizer else ():
            group["fused"] = True  # the same Adam in one call, which saves a tenth of the time
    model.learn(run.steps[-1], SaveAtPoints(run)).save(unfinished := last.with_suffix(".part"))
    unfinished.replace(last)


def train_and_score(run: Run) -> tuple[list[float], float]:
    """The score at each point, and the last one's shifted score. No model is chosen by them."""
    train(run)
    models = [{run.task: run.model_at(steps)} for steps in run.steps]
    curve = [own.scores[run.task] for own in speedgym.score(models).agents]
    shifted = speedgym.score(models[-1], shifted=True).scores[run.task]
    print(run.learner, run.task, f"seed {run.seed}:", *(f"{at:.3f}" for at in curve), flush=True)
    return curve, shifted


def score_others(workers: int) -> dict[str, Any]:
    plain, shifted = (
        speedgym.score(OTHERS, shifted=is_so, workers=workers) for is_so in (False, True)
    )
    return {
        own.agent: {
            task: {"scores": [own.scores[task]], "shifted": [other.scores[task]]}
            for task in own.scores
        }
        for own, other in zip(plain.agents, shifted.agents, strict=True)
    }


def main(out: Path = Path("runs/baselines"), workers: int = 2, install: bool = False) -> None:
    """Args:
    out: gets the models, and baselines.json.
    workers: how many learners train at once.
    install: also put baselines.json into the package.
    """
    runs = [
        Run(out, learner, task, seed)
        for learner, tasks in STEPS.items()
        for task in tasks
        for seed in SEEDS
    ]
    # Without these, glibc hands each large tensor back to the system, and SAC takes a half longer.
    os.environ |= dict.fromkeys(["MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"], str(2**30))
    learned: dict[str, Any] = {learner: {} for learner in LEARNERS}
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        for run, (curve, shifted) in zip(runs, pool.map(train_and_score, runs), strict=True):
            own = learned[run.learner].setdefault(run.task, {"steps": run.steps})
            for name, value in ("scores", curve[-1]), ("shifted", shifted), ("curves", curve):
                own.setdefault(name, []).append(value)
    rounded = json.loads(json.dumps(learned | score_others(workers)), parse_float=_rounded)
    for path in out / BASELINES_FILE.name, *[BASELINES_FILE] * install:
        path.write_text(json.dumps({"baselines": rounded}) + "\n")


def _rounded(text: str) -> float:
    return round(float(text), 4)


if __name__ == "__main__":
    tyro.cli(main)
