"""The small generated log that ships with the package, and the code that makes it.

To write it again: `SAMPLE_LOG.write_text(sample_log())`.
"""

from pathlib import Path

import numpy as np

SAMPLE_LOG = Path(__file__).with_name("sample.swf")

_JOBS, _PROCESSORS, _DAYS, _SEED = 300, 64, 5, 20
_DAY = 86400
_HEADER = f"""\
; Version: 2.2
; Computer: none. THIS LOG IS GENERATED, and records no real machine or person.
; Note: made by speedgym.logs.sample.sample_log(), with seed {_SEED}
; MaxJobs: {_JOBS}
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
    lines = [
        f"{job + 1:3} {submit[job] - submit[0]:6} -1 {run_time[job] if ran[job] else -1:6} "
        f"{width[job]:2} -1 -1 {width[job]:2} -1 -1 {1 if ran[job] else 5}{' -1' * 7}\n"
        for job in range(_JOBS)
    ]
    return _HEADER + "".join(lines)
