"""`speedgym paper`."""

import dataclasses
import sys

from rich import box
from rich.table import Table

from speedgym import theory
from speedgym.cli import commands, terminal
from speedgym.experiments.paper import SERVERS, VERDICT, PaperFigure, repeat_figures, save_plot
from speedgym.support import files

_PICTURES = ".png", ".svg", ".pdf"
_ALPHAS = 1.2, 2.0, 2.5, 3.0
_PAPERS_BETA = 1 / 6


def run(options: commands.Paper) -> None:
    if options.out.suffix.lower() not in _PICTURES:
        raise ValueError(f"{options.out}: give --out a name that ends in {', '.join(_PICTURES)}.")
    files.prepare_file(options.out, "--out")
    with terminal.Progress("paper") as progress:
        figures = repeat_figures(options.episodes, options.seed, progress)
    try:  # a full disk loses no table, and a closed pipe no plot
        (_print_json if options.json else _print_tables)(figures, options)
        sys.stdout.flush()
    finally:
        save_plot(figures, options.out)
    terminal.tell(f"Plots: {options.out}")


def _guarantees(alpha: float) -> dict[str, float | None]:
    """For flow time alone, as in the figures. None where the theorem's condition fails."""
    beta = theory.best_beta(alpha)
    try:
        at_papers_beta = theory.lcfs_bound(alpha, _PAPERS_BETA, energy=False)
    except ValueError:
        at_papers_beta = None
    return {
        "alpha": alpha,
        "equi_batch_bound": theory.equi_batch_bound(alpha, energy=False),
        "equi_batch_ratio": theory.equi_batch_ratio(alpha),
        "lcfs_bound_at_one_sixth": at_papers_beta,
        "best_beta": beta,
        "lcfs_bound_at_best_beta": theory.lcfs_bound(alpha, beta, energy=False),
    }


def _print_json(figures: list[PaperFigure], options: commands.Paper) -> None:
    document = {
        "version": 1,
        "note": VERDICT,
        "episodes": options.episodes,
        "seed": options.seed,
        "figures": [dataclasses.asdict(figure) for figure in figures],
        "guarantees": [_guarantees(alpha) for alpha in _ALPHAS],
    }
    terminal.print_json(document)


def _print_tables(figures: list[PaperFigure], options: commands.Paper) -> None:
    screen = terminal.console()
    screen.print(
        f"Mean flow time per job on {SERVERS} servers (episodes: {options.episodes}; "
        "± is a standard error)."
    )
    for figure in figures:
        screen.print(f"\nFigure {figure.number}", style="bold")
        screen.print(f"as stated: {figure.stated}\nour fit:   {figure.fitted}")
        screen.print(_figure_table(figure))
    screen.print("\nThe paper's guarantees, for flow time alone", style="bold")
    screen.print(_guarantee_table())
    screen.print(f"\n{VERDICT}")


def _figure_table(figure: PaperFigure) -> Table:
    table = _table("alpha", "agent", "as plotted", "as stated", "our fit", "fit vs plotted")
    for bar in figure.bars:
        stated, fitted = _mean(bar.stated, bar.stated_error), _mean(bar.fitted, bar.fitted_error)
        cells = f"{bar.alpha:g}", bar.agent, f"{bar.plotted:g}", stated, fitted
        table.add_row(*cells, f"{bar.misfit:+.1%}")
    return table


def _guarantee_table() -> Table:
    of_equi = "equi, batch:\nbound", "equi, batch:\nexact"
    table = _table("alpha", *of_equi, "lcfs:1/6:\nbound", "best\nbeta", "best beta:\nbound")
    for alpha in _ALPHAS:
        figures = _guarantees(alpha).values()
        table.add_row(*("none proved" if value is None else f"{value:.4g}" for value in figures))
    return table


def _table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for heading in headings:
        table.add_column(heading, justify="left" if heading == "agent" else "right")
    return table


def _mean(mean: float, error: float | None) -> str:
    digits = 2 if mean < 100 else 1
    return f"{mean:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")
