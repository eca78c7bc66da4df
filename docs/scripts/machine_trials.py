"""Real machines that `ppo` was not trained on: larger ones, and real carbon series."""

import dataclasses
from pathlib import Path

import speedgym
from speedgym import Jobs, Piecewise, Problem

Episode = tuple[Jobs, Problem]

LARGER, FASTER, SECONDS = 3, 2.5, 3600
HOURS_APART, HOURS_OF_SERIES = 20, 14 * 24


def episodes_of(name: str, count: int) -> list[Episode]:
    scenario = speedgym.scenario(name)
    return [(scenario.episode(at), scenario.episode_problem(at)) for at in range(count)]


def scaled(episode: Episode) -> Episode:
    """Three times the machine and the restart, arrivals 2.5 times as fast, and all in seconds."""
    jobs, problem = episode
    assert problem.processors is not None
    estimate = None if jobs.estimate is None else jobs.estimate * SECONDS
    arrival, size = jobs.arrival / FASTER * SECONDS, jobs.size * SECONDS
    forecast = problem.forecast and _stretched(problem.forecast, 1)
    return dataclasses.replace(jobs, arrival=arrival, size=size, estimate=estimate), Problem(
        problem.alpha,
        _stretched(problem.power_budget, LARGER),
        _stretched(problem.energy_weight, 1),
        problem.processors * LARGER,
        problem.restart * LARGER * SECONDS,
        forecast if isinstance(forecast, Piecewise) else None,
    )


def _stretched(levels: float | Piecewise, factor: float) -> float | Piecewise:
    if not isinstance(levels, Piecewise):
        return levels * factor
    period = None if levels.period is None else levels.period * SECONDS
    return Piecewise(levels.times * SECONDS, levels.values * factor, period)


def under_real_carbon(path: Path, count: int) -> list[Episode]:
    """The jobs of `carbon` under DACF's file for California. Episode i starts at hour 20 i."""
    true, told = (
        speedgym.read_piecewise(path, value=column).values / 2
        for column in ("carbon_intensity", "carbon_from_src_forecasts")
    )
    episodes = []
    for at, (jobs, problem) in enumerate(episodes_of("carbon", count)):
        hours = slice(HOURS_APART * at, HOURS_APART * at + HOURS_OF_SERIES)
        price, forecast = (
            Piecewise(range(HOURS_OF_SERIES), series[hours], HOURS_OF_SERIES)
            for series in (true, told)
        )
        episodes.append(
            (jobs, dataclasses.replace(problem, energy_weight=price, forecast=forecast))
        )
    return episodes
