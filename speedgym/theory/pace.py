"""A search's progress, and the time that it is allowed."""

import math
import time
from collections.abc import Callable


class Pace:
    """`progress` hears the work done and the work in all. `seconds` count from now."""

    def __init__(
        self, progress: Callable[[int, int], None] | None = None, seconds: float | None = None
    ) -> None:
        self._progress, self._began = progress, time.monotonic()
        self._deadline = self._began + (math.inf if seconds is None else seconds)

    @property
    def is_over(self) -> bool:
        return time.monotonic() >= self._deadline

    def tell(self, done: int, total: int) -> bool:
        """Returns `is_over`."""
        if self._progress:
            self._progress(max(done, int((total - 1) * self._part_of_time())), total)
        return self.is_over

    def _part_of_time(self) -> float:
        """Under a time limit, the clock may be nearer to the end than the work is."""
        if self.is_over:
            return 1.0
        return min((time.monotonic() - self._began) / (self._deadline - self._began), 1.0)

    def part(self, begin: int, end: int, total: int) -> "Pace":
        """For the work from `begin` to `end`, with its share of the time that is left."""

        def tell(done: int, of: int) -> None:
            self.tell(begin + (end - begin) * done // of, total)

        return Pace(tell, (self._deadline - time.monotonic()) * (end - begin) / (total - begin))
