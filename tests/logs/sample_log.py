"""The code that makes the small generated log which ships with the package.

To write it again: `SAMPLE_LOG.write_text(sample_log())`.
"""

import numpy as np

from speedgym.model.curve import Curve
from speedgym.model.jobs import Jobs
from speedgym.model.problem import Problem
from speedgym.model.simulate import simulate
from speedgym.rules.catalogue import CURVE_RULES
from speedgym.support.arrays import FloatArray, IntArray

_JOBS, _PROCESSORS, _DAYS, _SEED = 300, 64, 5, 20
_DAY = 86400
_FIRST_ARRIVAL = 1715560657  # on Monday, 13 May 2024
_CLEANING = 120
_TIME_LIMITS = np.array([0.5, 1, 2, 4, 8, 12, 24, 48, 96]) * 3600
_HEADER = f"""\
; Version: 2.2
; Computer: none. THIS LOG IS GENERATED, and records no real machine or person.
; Note: made by tests/logs/sample_log.py, with seed {_SEED}
; MaxJobs: {_JOBS}
; UnixStartTime: {_FIRST_ARRIVAL}
; TimeZoneString: Europe/Berlin
; MaxProcs: {_PROCESSORS}
;
"""


def sample_log() -> str:
    """Five days of jobs in the Standard Workload Format, busiest at midday. A few never ran."""
    # The legacy generator, since NumPy keeps its streams the same in every release.
    rng = np.random.RandomState(_SEED)
    time_of_day = rng.normal(_DAY / 2, _DAY / 6, _JOBS) % _DAY
    submit = np.sort(rng.randint(_DAYS, size=_JOBS) * _DAY + time_of_day).astype(int)
    run_time = np.ceil(rng.lognormal(np.log(3600), 1.2, _JOBS)).astype(int)
    width = 2 ** rng.binomial(6, 0.4, _JOBS)
    ran = rng.uniform(size=_JOBS) > 0.02
    asked = _TIME_LIMITS[np.searchsorted(_TIME_LIMITS, run_time * rng.uniform(1, 3, _JOBS))]
    wait = np.full(_JOBS, -1)
    wait[ran] = _waits(submit[ran], run_time[ran], width[ran], asked[ran])
    lines = [
        f"{job + 1:3} {submit[job] - submit[0]:6} {wait[job]:6} "
        f"{run_time[job] if ran[job] else -1:6} {width[job]:2} -1 -1 {width[job]:2} "
        f"{asked[job]:6.0f} -1 {1 if ran[job] else 5}{' -1' * 7}\n"
        for job in range(_JOBS)
    ]
    return _HEADER + "".join(lines)


def _waits(submit: IntArray, run_time: IntArray, width: IntArray, asked: FloatArray) -> FloatArray:
    """Under EASY backfilling, on a machine that takes two minutes to clean up after each job."""
    curves = [Curve.rigid(processors) for processors in width]
    jobs = Jobs(submit, run_time + _CLEANING, curve=curves, estimate=asked + _CLEANING)
    start = simulate(CURVE_RULES["easy"], jobs, Problem(2, _PROCESSORS, 0, _PROCESSORS)).start
    assert start is not None
    return np.rint(start - submit)
