"""Objects that pickle to the same bytes, whatever has been asked of them before."""

from functools import cached_property
from typing import Any


class PicklesUncached:
    """A base class whose pickles leave out cached properties. Kept work is found by such bytes."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
