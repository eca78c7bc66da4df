"""Exact costs and optima, worked out apart from this package (closed forms, conic programs)."""

from typing import NamedTuple

from speedgym import Jobs, Problem


class Instance(NamedTuple):
    jobs: Jobs
    problem: Problem
    costs: dict
    optimum: float  # rounded to 1e-5


INSTANCES = [
    Instance(
        Jobs([0, 0], [1, 1]),
        Problem(2, 10, 0),
        {
            "equi": 0.894427191,
            "hesrpt": 0.863950324,
            "lcfs:0.5": 0.948683298,
            "hesrpt-energy": 0.863950324,
        },
        0.86395,
    ),
    Instance(
        Jobs([0, 0, 0], [5, 3, 2]),
        Problem(2, 100, 0),
        {
            "equi": 1.522073197,
            "hesrpt": 1.466828838,
            "lcfs:0.5": 1.548528137,
            "hesrpt-energy": 1.466828838,
        },
        1.46683,
    ),
    Instance(
        Jobs([0, 0, 0], [5, 3, 2]),
        Problem(2, 1.5, 1),
        {
            "equi": 20.769373946,
            "hesrpt": 21.182322153,
            "lcfs:0.5": 23.250042879,
            "hesrpt-energy": 20.74252651,
        },
        20.74253,
    ),
    Instance(
        Jobs([0, 0, 0], [5, 3, 2]),
        Problem(3, 0.8, 1),
        {
            "equi": 19.485650628,
            "hesrpt": 19.641149288,
            "lcfs:0.5": 23.025951614,
            "hesrpt-energy": 19.380601732,
        },
        19.3806,
    ),
    Instance(
        Jobs([0, 0, 0], [5, 3, 2]),
        Problem(2, 100, 1),
        {"equi": 20.0, "hesrpt": 20.569373131, "lcfs:0.5": 22.626386096, "hesrpt-energy": 20.0},
        20.0,
    ),
    Instance(
        Jobs([0, 0.5, 1], [3, 1, 0.5]),
        Problem(2, 2, 1),
        {
            "equi": 9.061862178,
            "hesrpt": 9.206586302,
            "lcfs:0.5": 10.050252532,
            "hesrpt-energy": 9.060660172,
        },
        9.05977,
    ),
    Instance(
        Jobs([0, 0.2, 0.4], [2, 1.5, 0.3]),
        Problem(1.5, 4, 0),
        {
            "equi": 2.451413864,
            "hesrpt": 2.248670413,
            "lcfs:0.5": 2.31310563,
            "hesrpt-energy": 2.248670413,
        },
        2.24867,
    ),
    Instance(
        Jobs([0, 1, 1], [4, 1, 2]),
        Problem(3, 1.5, 0.5),
        {
            "equi": 10.809002209,
            "hesrpt": 10.879523259,
            "lcfs:0.5": 12.644818592,
            "hesrpt-energy": 10.747901203,
        },
        10.7479,
    ),
    Instance(
        Jobs([0, 0, 0.3], [2, 2, 1], alpha=[1.2, 3, 2]),
        Problem(2, 8, 0),
        {"equi": 2.576456384, "lcfs:0.5": 3.059852865},
        2.2081,
    ),
    Instance(
        Jobs([0, 0.5, 1], [3, 1, 0.5], weight=[1, 4, 0.5]),
        Problem(2, 2, 1),
        {"equi": 12.092793268, "lcfs:0.5": 12.209262274},
        11.29662,
    ),
]

# EQUI's long-run mean queue length for sizes of mean 1, from the birth-death chain:
# (problem, arrival rate, mean jobs).
BIRTH_DEATH = [
    (Problem(2, 1, 1), 1, 1.526629),
    (Problem(2, 1, 1), 2, 4.554424),
    (Problem(3, 8, 1), 2, 2.000112),
]
