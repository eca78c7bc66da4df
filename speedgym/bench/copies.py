"""Agents and workloads as bytes: to send to workers, and to start each episode afresh."""

import io
from typing import Any

import cloudpickle

_CLASS_MAKERS = ("_make_skeleton_class", "_make_skeleton_enum")


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Makes each load build a user's class anew.

    Left alone, cloudpickle knows the class again by an id, and overwrites the original's methods
    with copies that no longer see the user's globals.
    """

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or reduced[0].__name__ not in _CLASS_MAKERS:
            return reduced
        make_class, (*arguments, _class_id, extra), *state = reduced
        return make_class, (*arguments, None, extra), *state


def pack(value: Any) -> bytes:
    """Bytes from which every `pickle.loads` makes a copy that shares nothing with `value`."""
    packed = io.BytesIO()
    _Pickler(packed).dump(value)
    return packed.getvalue()
