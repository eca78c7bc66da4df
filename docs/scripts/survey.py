"""Where a policy loses: its cost over the best rule's, on each of many random problems.

python -m docs.scripts.survey --logs first.swf second.swf --prices hourly.csv
"""

import functools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import tyro

import speedgym
from docs.scripts.markdown import code, head, line
from docs.scripts.survey_problems import Trial, trials
from speedgym.model.curve import PROCESSORS, SPEED
from speedgym.rules.catalogue import CURVE_RULES, ROUNDED, RULES


def rivals(trial: Trial) -> list[str]:
    """Every built-in rule but `tuned`. Tiresias's first queue ends at three multiples of a job."""
    jobs = trial.episodes[0][0]
    if not jobs.has_curves:
        return ["lcfs:0.5" if name == "lcfs" else name for name in RULES]
    first = jobs.curves().points[jobs.curves().kind, :, 1]
    area = np.mean(jobs.size / first[:, SPEED] * first[:, PROCESSORS])
    numbered = {"lcfs": ["lcfs:0.5"], "tiresias": [f"tiresias:{area * x:f}" for x in (0.25, 1, 4)]}
    names = *CURVE_RULES, *ROUNDED, "market"
    return [each for name in names for each in numbered.get(name, [name])]


def cost(name: str, trial: Trial) -> float:
    """Over all the episodes. Infinite for an agent that cannot play them, or never finishes."""
    play = functools.partial(
        speedgym.simulate,
        speedgym.agents.make(name),
        slot=trial.slot,
        clairvoyant=trial.clairvoyant,
    )
    try:
        return sum(play(*episode).cost for episode in trial.episodes)
    except ValueError:
        return math.inf


def best_rule(trial: Trial) -> tuple[float, str]:
    return min((cost(name, trial), name) for name in rivals(trial))


def survey(agents: Iterable[str], problems: Iterable[Trial], worst: int = 8) -> Iterator[str]:
    """A table, then each agent's worst problems."""
    judged = [(trial, *best_rule(trial)) for trial in problems]
    yield from head("over the best rule", "mean", "median", "up to 1.03", "95%", "worst")
    losses = []
    for agent in agents:
        ratios = np.array([cost(agent, trial) / least for trial, least, _ in judged])
        figures = ratios.mean(), np.median(ratios), *np.quantile(ratios, [0.95, 1], method="higher")
        mean, median, high, most = (f"{figure:.3f}" for figure in figures)
        yield line(code(agent), mean, median, f"{np.mean(ratios <= 1.03):.1%}", high, most)
        for at in np.argsort(-ratios)[:worst]:
            losses.append(f"- {agent}, {ratios[at]:.3f} of {judged[at][2]}: {judged[at][0].name}")
    yield from ("", *losses)


def main(
    agents: tuple[str, ...] = ("ppo",),
    machines: tuple[str, ...] = ("ideal", "real"),
    problems: int = 300,
    seed: int = 3,
    logs: tuple[Path, ...] = (),
    prices: Path | None = None,
) -> None:
    """Judge policies on ten episodes of each problem, and print Markdown, in a few minutes.

    Args:
        agents: those that also work without sizes.
        machines: ideal, real or both.
        problems: for each machine.
        seed: of the draw. Draws 0 to 2 guided the design of ppo, so they cannot judge it.
        logs: job logs of at least 2,500 jobs, for some of the problems.
        prices: a file of hourly prices, for some of the problems.
    """
    for machine in machines:
        drawn = trials(machine, problems, seed, logs, prices)
        print(machine, *survey(agents, drawn), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    tyro.cli(main)
