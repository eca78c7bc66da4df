"""The next episode of each env in a vector env."""

from typing import Any

from gymnasium.utils import seeding

from speedgym.model.jobs import Jobs
from speedgym.workloads.scenarios import Workload


class Supply:
    """Each env has its own generator, and gets the episodes that a single env would.

    One episode drawn between two steps finds the processor's caches cold and takes twice as long.
    So when an env needs one, others that have used theirs draw their next one too.
    """

    def __init__(self, workload: Workload, num_envs: int) -> None:
        self._workload = workload
        self._rngs: list[Any] = [None] * num_envs
        self._ready: dict[int, Jobs] = {}
        self._used: dict[int, None] = {}  # an ordered set: envs with nothing drawn ahead

    def seed(self, env: int, seed: int | None) -> None:
        self._rngs[env] = seeding.np_random(seed)[0]
        self._ready.pop(env, None)
        self._used.pop(env, None)

    def take(self, env: int) -> Jobs:
        if env in self._used:
            for other in self._used:
                self._ready[other] = self._workload.draw(self._rngs[other])
            self._used.clear()
        self._used[env] = None
        return self._ready.pop(env) if env in self._ready else self._workload.draw(self._rngs[env])
