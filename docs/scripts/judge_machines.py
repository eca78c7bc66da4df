"""The tables and pictures of docs/policy.md for real machines, measured anew.

python -m docs.scripts.judge_machines --logs first.swf second.swf --carbon dacf_california_2021.csv
"""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tyro

import speedgym
from docs.scripts.machine_pictures import draw_schedules, draw_trade
from docs.scripts.machine_trials import Episode, episodes_of, under_real_carbon
from docs.scripts.markdown import code, head, line
from speedgym.agents import Agent
from speedgym.bench.intervals import ratio_interval
from speedgym.support.arrays import FloatArray
from speedgym.workloads import CLUSTER_SCENARIOS

PUBLISHED = "easy", "tiresias", "optimus", "pollux", "hesrpt"
AFTERNOONS = "75% Mon-Fri 12:00-18:00"
_TAILS = "p99 flow time", "longest flow time"


class Played(NamedTuple):
    name: str
    costs: FloatArray
    flow_times: FloatArray


def play(agent: Agent | str, episodes: Sequence[Episode], clairvoyant: bool = True) -> Played:
    agent = speedgym.agents.make(agent)
    outcomes = [speedgym.simulate(agent, *each, clairvoyant=clairvoyant) for each in episodes]
    flow_times = np.concatenate([outcome.job_flow_time for outcome in outcomes])
    return Played(agent.name, np.array([outcome.cost for outcome in outcomes]), flow_times)


def over(own: Played, rivals: Sequence[Played], with_interval: bool = True) -> str:
    """The mean cost over that of the best of the rivals, with its paired 95% interval."""
    best = min(rivals, key=lambda rival: np.float32(rival.costs.mean()).item())
    ends = ratio_interval(own.costs, best.costs) if with_interval else None
    interval = f" ({ends[0]:.3f} to {ends[1]:.3f})" if ends else ""
    name = f" {code(best.name)}" if len(rivals) > 1 and with_interval else ""
    return f"{own.costs.mean() / best.costs.mean():.4f}{interval}{name}"


def tails(own: Played, easy: Played | None, hour: float = 1) -> list[str]:
    """In hours, with `easy`'s in brackets."""
    return [
        f"{np.quantile(own.flow_times, level) / hour:.1f}"
        + (f" ({np.quantile(easy.flow_times, level) / hour:.1f})" if easy else "")
        for level in (0.99, 1)
    ]


@functools.cache
def at_its_best(agent: str, scenario: str) -> Agent:
    """Tuned on the scenario's training episodes, if it has anything to tune."""
    return speedgym.agents.make(agent, scenario)


def on_scenarios(agent: str, count: int) -> Iterator[str]:
    over_tuned = f"{code(agent)} over `tuned`", "`market` over `tuned`"
    yield from head("scenario", "mean cost", *over_tuned, "over the best published rule", *_TAILS)
    for name in CLUSTER_SCENARIOS:
        episodes = episodes_of(name, count)
        own, start, searched, *rules = (
            play(at_its_best(a, name), episodes) for a in (agent, "market", "tuned", *PUBLISHED)
        )
        ratios = over(own, [searched]), over(start, [searched]), over(own, rules)
        yield line(code(name), f"{own.costs.mean():,.1f}", *ratios, *tails(own, rules[0]))


def without_sizes(agent: str, count: int) -> Iterator[str]:
    yield from head("without sizes, over the best rule", code(agent), "`market`", *_TAILS)
    for name in CLUSTER_SCENARIOS:
        episodes = episodes_of(name, count)
        blind = agent, "market", "tiresias", "pollux", "shadow-price", "equi"
        own, start, *rules = (play(at_its_best(each, name), episodes, False) for each in blind)
        easy = play("easy", episodes)
        rules += [easy] * episodes[0][0].has_estimates
        yield line(code(name), over(own, rules), over(start, rules, False), *tails(own, easy))


def on_logs(agent: str, logs: Sequence[Path]) -> Iterator[str]:
    yield from head("log", "agent", "mean flow time over `easy`'s", *_TAILS)
    for log in logs:
        scenario = speedgym.scenario(log, cap=AFTERNOONS)
        episodes = [(scenario.episode(0), scenario.problem)]
        easy = play("easy", episodes, False)
        for name in agent, f"{agent}:1d", f"{agent}:6h", "market":
            own = play(name, episodes, False)
            yield line(log.name, code(name), over(own, [easy]), *tails(own, easy, 3600))


def on_real_carbon(agent: str, path: Path, count: int) -> Iterator[str]:
    episodes = under_real_carbon(path, count)
    own, start, searched, easy = (
        play(a, episodes) for a in (agent, "market", at_its_best("tuned", "carbon"), "easy")
    )
    yield from head("over `tuned`", code(agent), "`market`", *_TAILS)
    yield line(path.name, over(own, [searched]), over(start, [searched]), *tails(own, easy))


def main(
    agent: str = "ppo",
    episodes: int = 200,
    logs: tuple[Path, ...] = (),
    carbon: Path | None = None,
    pictures: Path | None = None,
) -> None:
    """Judge a policy for real machines on evaluation seeds, and print Markdown, in a few minutes.

    Args:
        agent: one that also works without sizes.
        episodes: of each scenario.
        logs: dated job logs with requested times, to replay as rigid jobs under an afternoon cap.
        carbon: DACF's file of California's carbon intensity and its forecast, for 2021.
        pictures: a folder to draw the schedules and the trade of aging into.
    """
    if missing := [str(path) for path in (*logs, carbon) if path and not path.is_file()]:
        raise SystemExit(f"no such file: {', '.join(missing)}. See docs/policy.md.")
    if pictures:
        pictures.mkdir(parents=True, exist_ok=True)
        draw_schedules(["easy", "pollux", agent], pictures / "schedules.png")
        draw_trade(agent, list(CLUSTER_SCENARIOS), min(episodes, 50), pictures / "aging.png")
    tables = [on_scenarios(agent, episodes)]
    tables += [on_real_carbon(agent, carbon, episodes)] if carbon else []
    tables += [on_logs(agent, logs)] if logs else []
    for table in *tables, without_sizes(agent, episodes):
        print(*table, sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    tyro.cli(main)
