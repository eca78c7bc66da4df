"""The settings that trained the shipped policy, and the one command that repeats them.

python -m agents.recipe
"""

import shutil
import sys
from pathlib import Path

import tyro

from speedgym.agents.learned.policy import SHIPPED, SHIPPED_WITHOUT_SIZES
from speedgym.cli.main import main as speedgym

COMMON = "--scenario wide --policy per-job --envs 48"
# Each run's folder and flags, in order. {out} is the folder that holds the runs.
RUNS = {
    "bold": "--seed 0 --steps 60000000 --learning-rate 0.002 --eval-episodes 600",
    "cautious": "--seed 1 --steps 24000000 --learning-rate 0.0005 --eval-episodes 1000 "
    "--init {out}/bold --caution 8",
    "without-sizes": "--seed 0 --steps 20000000 --learning-rate 0.002 --eval-episodes 300 "
    "--non-clairvoyant",
}


def main(out: Path = Path("runs/recipe"), install: bool = False) -> None:
    """Train both networks from scratch. An interrupted run goes on where it stopped.

    Args:
        out: gets the runs' folders.
        install: also put the new weights into the package, in place of the shipped ones.
    """
    for name, flags in RUNS.items():
        words = [word.format(out=out) for word in f"{COMMON} {flags}".split()]
        if status := speedgym(["train", *words, "--out", str(out / name), "--resume"]):
            sys.exit(status)
    if install:
        shutil.copyfile(out / "cautious" / "policy.npz", SHIPPED)
        shutil.copyfile(out / "without-sizes" / "policy.npz", SHIPPED_WITHOUT_SIZES)


if __name__ == "__main__":
    tyro.cli(main)
