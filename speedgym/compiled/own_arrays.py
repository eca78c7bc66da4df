"""Arrays that kernels may write to, however their owner reached this process."""

from typing import Any

import numpy as np


class OwnArrays:
    """A base class whose unpickled instances take private copies of their arrays.

    joblib and Dask deliver arrays that are read-only, or that other processes share.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = np.array(value) if isinstance(value, np.ndarray) else value
