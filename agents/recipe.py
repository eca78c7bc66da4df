"""The settings that trained the shipped policy, and the one command that repeats them.

python -m agents.recipe
"""

import shutil
import sys
from pathlib import Path

import tyro

from speedgym.agents.learned.policy import SHIPPED, SHIPPED_WITHOUT_SIZES
from speedgym.cli.main import main as speedgym

COMMON = "--scenario wide --policy per-job --seed 0 --learning-rate 0.002 --caution 10"
RECIPES = {
    SHIPPED: f"{COMMON} --steps 40000000 --eval-episodes 300",
    SHIPPED_WITHOUT_SIZES: f"{COMMON} --steps 12000000 --non-clairvoyant --eval-episodes 200",
}


def main(out: Path = Path("runs"), install: bool = False) -> None:
    """Train both networks from scratch. An interrupted run goes on where it stopped.

    Args:
        out: gets a run's folder for each network.
        install: also put the new weights into the package, in place of the shipped ones.
    """
    for shipped, flags in RECIPES.items():
        run = out / shipped.stem
        if status := speedgym(["train", *flags.split(), "--out", str(run), "--resume"]):
            sys.exit(status)
        if install:
            shutil.copyfile(run / "policy.npz", shipped)


if __name__ == "__main__":
    tyro.cli(main)
