"""The settings that trained the shipped policies, and the one command that repeats them.

python -m agents.recipe --install
"""

import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Literal

import tyro

from speedgym.agents.learned.policy import SHIPPED_FILES, SHIPPED_FOR_CURVES
from speedgym.cli.main import main as speedgym

PER_JOB = "--scenario wide --policy per-job --learning-rate 0.002 --caution 10"
IDEAL = "--scenario balanced --policy set"
REAL = "--scenario machines --policy set --learning-rate 0.003 --eval-episodes 300"
# Each network's stages. The longest comes first, so that the other three share the second core.
RECIPES = {
    "ppo": [
        f"{IDEAL} --steps 80e6 --eval-episodes 1500",
        "--scenario balanced-streams --steps 20e6 --eval-episodes 1000 --envs 128"
        " --learning-rate 0.0005",
    ],
    "ppo-curves": [f"{REAL} --steps 24e6"],
    "ppo-without-sizes": [f"{IDEAL} --steps 24e6 --eval-episodes 1000 --non-clairvoyant"],
    "ppo-curves-without-sizes": [f"{REAL} --steps 12e6 --non-clairvoyant"],
    "adjoint": [f"{PER_JOB} --steps 40e6 --eval-episodes 300"],
    "adjoint-without-sizes": [f"{PER_JOB} --steps 12e6 --eval-episodes 200 --non-clairvoyant"],
}
FILES = {
    file.stem: file for files in (*SHIPPED_FILES.values(), SHIPPED_FOR_CURVES) for file in files
}


def main(
    out: Path = Path("runs"),
    install: bool = False,
    agent: Literal["adjoint", "ppo", "ppo-curves", "set-ppo", "set-ppo-curves"] = "ppo",
    workers: int = 2,
) -> None:
    """Train an agent's networks from scratch. An interrupted run goes on where it stopped.

    Args:
        out: gets a folder for each run.
        install: also put the new weights into the package, in place of the shipped ones.
        agent: which of the shipped policies. ppo-curves is only ppo's part for real machines,
            and set-ppo is ppo's other name. All of ppo takes under an hour.
        workers: how many networks train at once.
    """
    names = [name for name in RECIPES if name.startswith(agent.removeprefix("set-"))]
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        runs = list(pool.map(_train, [out / name for name in names], map(RECIPES.get, names)))
    for name, run in zip(names, runs, strict=True) if install else ():
        shutil.copyfile(run / "policy.npz", FILES[name])


def _train(first: Path, stages: list[str]) -> Path:
    """Each stage starts from the one before. Returns the last one's folder."""
    start: list[str] = []
    for number, flags in enumerate(stages, start=1):
        run = first.with_name(f"{first.name}-{number}") if start else first
        if status := speedgym(["train", *flags.split(), *start, "--out", str(run), "--resume"]):
            sys.exit(status)
        start = ["--init", str(run)]
    return run


if __name__ == "__main__":
    tyro.cli(main)
