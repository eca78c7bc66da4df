"""The tables and the picture of docs/policy.md, measured anew.

python -m agents.judge --logs first.swf second.swf --picture docs/images/policy.png
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tyro

import speedgym
from agents.other_shapes import other_shapes
from agents.portrait import draw_portrait
from speedgym.agents import PAPER_AGENTS
from speedgym.bench.results.intervals import ratio_interval
from speedgym.bench.results.records import Row
from speedgym.workloads import SCENARIOS

JOBS_A_SHAPE = 15_000  # long episodes are dear, and vary less


def compared(row: Row, rivals: list[Row]) -> str:
    """The row's cost over that of the best of the rivals, with its paired 95% interval."""
    best = min(rivals, key=lambda rival: np.mean(rival.costs))
    ends = ratio_interval(np.array(row.costs), np.array(best.costs))
    interval = f" ({ends[0]:.4f} to {ends[1]:.4f})" if ends else ""
    name = f" `{best.agent}`" if len(rivals) > 1 else ""
    return f"{np.mean(row.costs) / np.mean(best.costs):.4f}{interval}{name}"


def with_sizes(agent: str, episodes: int, workers: int) -> Iterator[str]:
    yield "| scenario | cost | over `tuned` | over the paper's best | above optimal |"
    yield "|---|---|---|---|---|"
    for name in SCENARIOS:
        result = speedgym.benchmark(
            name, [agent, "tuned", *PAPER_AGENTS], episodes, workers=workers
        )
        own, tuned, *paper = result.results
        assert own.over_hindsight and own.over_bound
        above = f"{own.over_hindsight - 1:.1%} to {own.over_bound - 1:.1%}"
        ratios = f"{compared(own, [tuned])} | {compared(own, paper)}"
        yield f"| `{name}` | {own.cost:.2f} | {ratios} | {above} |"


def without_sizes(agent: str, episodes: int) -> Iterator[str]:
    yield "| scenario | over the better of `equi` and `setf` |\n|---|---|"
    for name, scenario in SCENARIOS.items():
        if not scenario.workload.weights_reveal_sizes:
            rows = _rows(name, [agent, "equi", "setf"], episodes, clairvoyant=False)
            yield f"| `{name}` | {compared(rows[0], rows[1:])} |"


def on_logs(agent: str, logs: tuple[Path, ...]) -> Iterator[str]:
    yield "| log | over the paper's best |\n|---|---|"
    for log in logs:
        own, *paper = _rows(log, [agent, *PAPER_AGENTS], 1)
        yield f"| {log.name} | {compared(own, paper)} |"


def on_other_shapes(agent: str, count: int, episodes: int) -> Iterator[str]:
    found = []
    for scenario in other_shapes(count):
        played = max(5, min(episodes, JOBS_A_SHAPE // len(scenario.sample(0))))
        own, *paper = _rows(scenario, [agent, *PAPER_AGENTS], min(played, episodes))
        ratio = np.mean(own.costs) / min(np.mean(rival.costs) for rival in paper)
        found.append((float(ratio), scenario.name))
    ratios = np.array([ratio for ratio, _ in found])
    yield f"{count} other shapes: median {np.median(ratios):.4f}, {sum(ratios > 1.005)} above 1.005"
    yield from (f"- {ratio:.4f}: {name}" for ratio, name in sorted(found, reverse=True)[:8])


def _rows(scenario: Any, agents: list[str], episodes: int, clairvoyant: bool = True) -> list[Row]:
    result = speedgym.benchmark(
        scenario, agents, episodes, clairvoyant=clairvoyant, reference=False
    )
    return list(result.results)


def main(
    agent: str = "ppo",
    episodes: int = 200,
    shapes: int = 200,
    logs: tuple[Path, ...] = (),
    picture: Path | None = None,
    workers: int = 1,
) -> None:
    """Judge a policy on evaluation seeds, and print Markdown. It takes about ten minutes.

    Args:
        agent: one that also works without sizes.
        episodes: of each scenario, and at most of each shape.
        shapes: how many workloads of other shapes.
        logs: job logs to replay.
        picture: where to draw what the policy does beside heSRPT.
        workers: for the bound and hindsight, which take most of the time.
    """
    if picture:
        draw_portrait(agent, picture)
    tables = (
        with_sizes(agent, episodes, workers),
        without_sizes(agent, episodes),
        on_logs(agent, logs),
        on_other_shapes(agent, shapes, episodes),
    )
    for table in tables:
        print(*table, sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    tyro.cli(main)
