"""The tables and the picture of docs/policy.md for the ideal machine, measured anew.

python -m docs.scripts.judge --agent ppo --beside adjoint --logs first.swf second.swf
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tyro

import speedgym
from docs.scripts.markdown import code, head, line
from docs.scripts.other_shapes import small_instances, steady_streams
from docs.scripts.portrait import draw_portrait
from speedgym.agents import PAPER_AGENTS
from speedgym.bench.intervals import ratio_interval
from speedgym.bench.metrics import Row
from speedgym.rules.catalogue import RULES
from speedgym.workloads import SCENARIOS

SIMPLE_RULES = {name: name for name in RULES} | {"lcfs": "lcfs:0.5"}  # as `agents.make` names them


def compared(row: Row, rivals: list[Row]) -> str:
    """The row's cost over that of the best of the rivals, with its paired 95% interval."""
    best = _cheapest(rivals)
    ends = ratio_interval(np.array(row.costs), np.array(best.costs))
    interval = f" ({ends[0]:.4f} to {ends[1]:.4f})" if ends else ""
    name = f" `{best.agent}`" if len(rivals) > 1 else ""
    return f"{np.mean(row.costs) / np.mean(best.costs):.4f}{interval}{name}"


def with_sizes(
    agent: str, episodes: int, workers: int, beside: Sequence[str] = ()
) -> Iterator[str]:
    """Two tables: costs with their distance from optimal, then the first agent's ratios."""
    judged, ratios = [agent, *beside, "tuned"], []
    yield from head("scenario", *map(code, judged), "the best simple rule")
    for name in SCENARIOS:
        everyone = [*judged, *SIMPLE_RULES.values()]
        rows = list(speedgym.benchmark(name, everyone, episodes, workers=workers).results)
        own, rules = rows[: len(judged)], rows[len(judged) :]
        best = _cheapest(rules)
        yield line(code(name), *map(_cost, own), f"{_cost(best)} {code(best.agent)}")
        paper = [rule for rule in rules if rule.agent in PAPER_AGENTS]
        rivals = *([other] for other in own[1:]), rules, paper
        ratios.append(line(code(name), *(compared(own[0], rival) for rival in rivals)))
    yield ""
    over = *map(code, judged[1:]), "the best simple rule", "the paper's best"
    yield from head(f"{code(agent)} on", *(f"over {rival}" for rival in over))
    yield from ratios


def without_sizes(agent: str, episodes: int, beside: Sequence[str] = ()) -> Iterator[str]:
    judged = [agent, *beside]
    blind = [usage for name, usage in SIMPLE_RULES.items() if not RULES[name].needs_sizes]
    yield from head("without sizes, over the best rule", *map(code, judged))
    for name, scenario in SCENARIOS.items():
        if not scenario.workload.weights_reveal_sizes:
            yield line(code(name), *_ratios(scenario, judged, blind, episodes, False))


def on_logs(agent: str, logs: tuple[Path, ...], beside: Sequence[str] = ()) -> Iterator[str]:
    judged = [agent, *beside]
    yield from head("log, over the best simple rule", *map(code, judged))
    for log in logs:
        yield line(log.name, *_ratios(log, judged, list(SIMPLE_RULES.values()), 1))


def on_streams(agent: str, episodes: int, beside: Sequence[str] = ()) -> Iterator[str]:
    judged = [agent, *beside, "hesrpt"]
    yield from head("stream, over `equi`", *map(code, judged))
    for stream in steady_streams():
        yield line(stream.name, *_ratios(stream, judged, ["equi"], episodes))


def on_small_instances(agent: str, count: int, seed: int = 0) -> Iterator[str]:
    policies = [speedgym.agents.make(name) for name in (agent, *PAPER_AGENTS)]
    ratios = []
    for instance in small_instances(count, seed):
        own, *paper = (speedgym.simulate(policy, *instance).cost for policy in policies)
        ratios.append(own / min(paper))
    summary = f"median {np.median(ratios):.3f}, most {max(ratios):.3f}"
    yield f"{agent}, {count} small instances: {summary}"


def _ratios(
    scenario: Any, judged: list[str], rivals: list[str], episodes: int, clairvoyant: bool = True
) -> list[str]:
    rows = _rows(scenario, judged, episodes, clairvoyant)
    rival_rows = _rows(scenario, rivals, episodes, clairvoyant)
    return [compared(row, rival_rows) for row in rows]


def _rows(scenario: Any, agents: list[str], episodes: int, clairvoyant: bool = True) -> list[Row]:
    result = speedgym.benchmark(
        scenario, agents, episodes, clairvoyant=clairvoyant, reference=False
    )
    return list(result.results)


def _cheapest(rows: list[Row]) -> Row:
    """The first of them, where rules differ only by rounding."""
    return min(rows, key=lambda row: np.float32(np.mean(row.costs)).item())


def _cost(row: Row) -> str:
    assert row.over_hindsight and row.over_bound
    return f"{row.cost:.2f} ({row.over_hindsight - 1:.1%} to {row.over_bound - 1:.1%})"


def main(
    agent: str = "ppo",
    episodes: int = 200,
    logs: tuple[Path, ...] = (),
    picture: Path | None = None,
    workers: int = 1,
    beside: tuple[str, ...] = (),
    instances: int = 3000,
) -> None:
    """Judge a policy on evaluation seeds, and print Markdown. It takes about a quarter of an hour.

    Args:
        agent: one that also works without sizes.
        episodes: of each scenario.
        logs: job logs to replay.
        picture: where to draw what the policy does beside heSRPT.
        workers: for the bound and hindsight, which take most of the time.
        beside: more agents to judge on the same episodes.
        instances: how many small ones.
    """
    if picture:
        draw_portrait(agent, picture)
    tables = (
        with_sizes(agent, episodes, workers, beside),
        without_sizes(agent, episodes, beside),
        on_logs(agent, logs, beside),
        on_streams(agent, episodes, beside),
        *(on_small_instances(one, instances) for one in (agent, *beside)),
    )
    for table in tables:
        print(*table, sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    tyro.cli(main)
