"""A score's report: its tables, and the baselines' scores and learning curves beside them."""

from typing import Any

import matplotlib.style
import numpy as np

from speedgym.bench.report import pictures
from speedgym.bench.report.page import template
from speedgym.bench.result import PARTIAL
from speedgym.bench.tables import Line, Table
from speedgym.rendering import style
from speedgym.suite.references import baselines, short_name
from speedgym.support.registration import TASKS
from speedgym.workloads.seeds import SCORING_SEEDS

_NOTE = (
    "The baselines ship with speedgym. PPO, SAC, DQN and MaskablePPO have their libraries' default "
    "settings, and were trained on each task; a figure is the mean of three seeds. The others are "
    "rules, and the shipped policy ppo."
)


def render_page(result: Any) -> str:
    tasks = [task for task in TASKS if any(row.task == task for row in result.results)]
    with matplotlib.style.context("default"):
        curves = [_curves(task, result) for task in tasks]
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    return template(__package__).render(
        result=result,
        comparison=_comparison(tasks, result),
        curves=curves,
        failures=result.failure_sentences(),
        partial=result.partial and PARTIAL,
        settings={"first seed": SCORING_SEEDS.start, "versions": versions},
    )


def _comparison(tasks: list[str], result: Any) -> Table:
    def cells(scores: dict[str, Any]) -> list[str]:
        return [f"{round(scores[task], 2) + 0.0:.2f}" if task in scores else "" for task in tasks]

    lines = [Line([own.agent], cells(own.scores)) for own in result.agents]
    kind = "shifted" if result.shifted else "scores"
    for name, own in baselines().items():
        scores = {task: np.mean(own[task][kind]) for task in own}
        if not scores.keys().isdisjoint(tasks):
            lines.append(Line([name], cells(scores), "reference", len(lines) == len(result.agents)))
    header = Line(["agent"], [*map(short_name, tasks)])
    return Table("Beside the baselines", "", header, lines, [_NOTE])


def _curves(task: str, result: Any) -> pictures.Picture:
    """The learners' curves are of the plain score, so a shifted one is not drawn among them."""
    axes = pictures.new_axes("training steps", "score")
    known = {name: own[task] for name, own in baselines().items() if task in own}
    learners = {name: own for name, own in known.items() if "curves" in own}
    for place, (name, own) in enumerate(learners.items()):
        curves, colour = np.array(own["curves"]), style.colour(place)
        axes.plot(own["steps"], curves.mean(axis=0), color=colour, marker="o", ms=3, label=name)
        band = curves.min(axis=0), curves.max(axis=0)
        axes.fill_between(own["steps"], *band, color=colour, alpha=0.25, lw=0)
    others = {name: own["scores"][0] for name, own in known.items() if name not in learners}
    best = max((name for name in others if name != "ppo"), key=others.__getitem__)
    axes.axhline(others[best], color=style.GREY, ls="--", lw=1.2, label=best)
    if "ppo" in others:
        axes.axhline(others["ppo"], color="black", ls=":", lw=1.2, label="shipped ppo")
    for place, own in enumerate(result.agents, start=len(learners)):
        if task in own.scores and not result.shifted:
            name = f"yours: {pictures.name_label(own.agent)}"
            axes.axhline(own.scores[task], color=style.colour(place), lw=1.2, label=name)
    axes.set_ylim(max(min(axes.get_ylim()[0], 0.0), -1.0), 1.0)
    pictures.add_legend(axes)
    caption = f"Bands span the seeds, and {best} is the best rule. Scores below -1 are cut off."
    return pictures.picture(axes, short_name(task), caption)
