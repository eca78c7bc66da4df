"""What a schedule came to."""

from dataclasses import dataclass, field

from speedgym.support.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Outcome:
    """The totals of an episode, and each job's part. Arrays are in the order of the `Jobs` given.

    Attributes:
        cost: weighted flow time plus priced energy.
        flow_time: the jobs' total time in the system, unweighted.
        energy: the total energy, unpriced.
        completion: when each job left.
        job_flow_time: each job's completion minus its arrival, free of their rounding.
        job_energy: the energy that each job used.
        steps: how many decisions were made.

    Only for jobs with curves, and else None:
        start: when each job first ran.
        wait: its flow time less the time that it spent working. So a restart counts.
        restarts: how often it restarted.
    """

    cost: float
    flow_time: float
    energy: float
    completion: FloatArray = field(repr=False)
    job_flow_time: FloatArray = field(repr=False)
    job_energy: FloatArray = field(repr=False)
    steps: int
    start: FloatArray | None = field(default=None, repr=False)
    wait: FloatArray | None = field(default=None, repr=False)
    restarts: IntArray | None = field(default=None, repr=False)
