"""The settings that trained the shipped policies, and the one command that repeats them.

python -m agents.recipe --agent ppo
"""

import shutil
import sys
from pathlib import Path
from typing import Literal

import tyro

from speedgym.agents.learned.policy import (
    SHIPPED_FILES,
    SHIPPED_FOR_CURVES,
)
from speedgym.cli.main import main as speedgym

COMMON = "--scenario wide --policy per-job --seed 0 --learning-rate 0.002 --caution 10"
SET = "--policy set --envs 128"
ADJOINT, ADJOINT_WITHOUT_SIZES = SHIPPED_FILES["adjoint"]
PPO, PPO_WITHOUT_SIZES = SHIPPED_FILES["ppo"]
CURVES, CURVES_WITHOUT_SIZES = SHIPPED_FOR_CURVES
MACHINES = "--policy set --scenario machines --seed 0 --learning-rate 0.003 --eval-episodes 300"
FILES = SHIPPED_FILES | {"ppo-curves": SHIPPED_FOR_CURVES}
RECIPES = {
    ADJOINT: f"{COMMON} --steps 40000000 --eval-episodes 300",
    ADJOINT_WITHOUT_SIZES: f"{COMMON} --steps 12000000 --non-clairvoyant --eval-episodes 200",
    PPO: f"{SET} --scenario balanced-streams --seed 1 --steps 16000000 --learning-rate 0.001"
    " --eval-episodes 1000",
    PPO_WITHOUT_SIZES: f"{SET} --scenario balanced --seed 0 --steps 16000000"
    " --non-clairvoyant --eval-episodes 500",
    CURVES: "--policy set --scenario machines --seed 1 --steps 6000000 --learning-rate 0.0007"
    " --eval-episodes 100",
    CURVES_WITHOUT_SIZES: f"{MACHINES} --steps 10000000 --non-clairvoyant",
}
# For a network that is trained in two stages, the run that its recipe goes on from.
FIRST_STAGES = {
    PPO: f"{SET} --scenario balanced --seed 0 --steps 64000000 --eval-episodes 1000",
    CURVES: f"{MACHINES} --steps 36000000",
}


def main(
    out: Path = Path("runs"),
    install: bool = False,
    agent: Literal["adjoint", "ppo", "ppo-curves", "set-ppo", "set-ppo-curves"] = "ppo",
) -> None:
    """Train an agent's two networks from scratch. An interrupted run goes on where it stopped.

    Args:
        out: gets a folder for each run.
        install: also put the new weights into the package, in place of the shipped ones.
        agent: which of the shipped policies. ppo-curves is ppo for real machines.
    """
    for shipped in FILES[agent.removeprefix("set-")]:
        run, flags = out / shipped.stem, RECIPES[shipped].split()
        if shipped in FIRST_STAGES:
            first = out / f"{shipped.stem}-first-stage"
            _train(FIRST_STAGES[shipped].split(), first)
            flags += ["--init", str(first)]
        _train(flags, run)
        if install:
            shutil.copyfile(run / "policy.npz", shipped)


def _train(flags: list[str], run: Path) -> None:
    if status := speedgym(["train", *flags, "--out", str(run), "--resume"]):
        sys.exit(status)


if __name__ == "__main__":
    tyro.cli(main)
