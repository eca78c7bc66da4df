"""The two kinds of policy that `simulate` plays: Python functions, and compiled rules.

A compiled rule is a plain function, compiled on first use:

    def rule(queue, now, parameters, shares) -> hold

`queue` holds the queued jobs' columns (see `state`), `now` is the clock, and `parameters` are the
rule's own numbers. It fills `shares`, and returns how soon it must be asked again (`math.inf` for
the next event).
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from speedgym.compiled.decorators import address_of, kernel
from speedgym.model import state
from speedgym.model.queue import SYSTEM_FIELDS, Queue, needs_sizes
from speedgym.support.arrays import FloatArray

Decision: TypeAlias = Any  # shares, or (shares, hold)
Policy: TypeAlias = Callable[[Queue], Decision]
Rule: TypeAlias = Callable[[FloatArray, state.Clock, FloatArray, FloatArray], float]

_RULE_ARGUMENTS = (
    types.float64[:, :],
    numba.from_dtype(state.CLOCK),
    types.float64[::1],
    types.float64[::1],
)


class CompiledPolicy:
    """A compiled rule with its numbers. `simulate` plays it with no Python in the loop.

    Args:
        name: for messages and tables.
        rule: see the module's docstring.
        parameters: handed to the rule. Each use gets a copy, in which it may keep notes.
        needs_sizes: whether the rule reads REMAINING.
    """

    def __init__(
        self, name: str, rule: Rule, parameters: Any = (), needs_sizes: bool = False
    ) -> None:
        self.name = name
        self.rule = rule
        self.parameters: FloatArray = np.array(parameters, dtype=np.float64)
        self.needs_sizes = needs_sizes

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"

    def bind(self, clairvoyant: bool) -> tuple[int, FloatArray]:
        """The address and parameters to give `call_rule`, with or without sizes."""
        if self.needs_sizes and not clairvoyant:
            raise needs_sizes(self.name)
        return _compiled(self.rule)[0], self.parameters.copy()

    def __call__(self, queue: Queue) -> Decision:
        """Each job's share of the budget, or (shares, hold) if the rule asks for a hold."""
        address, parameters = self.bind(queue.clairvoyant)
        shares = np.zeros(len(queue))
        if len(queue) == 0:
            return shares
        hold = _decide(address, *unpack_queue(queue), parameters, shares)
        return shares if hold == math.inf else (shares, hold)


@functools.cache
def _compiled(rule: Rule) -> tuple[int, Any]:
    """The rule's address, and the kernel that keeps it valid."""
    compiled = kernel(rule)
    return address_of(compiled, _RULE_ARGUMENTS), compiled


@intrinsic  # type: ignore[untyped-decorator]
def call_rule(
    typing_context: Any, address: Any, queue: Any, now: Any, parameters: Any, shares: Any
) -> Any:
    """In a kernel, `call_rule(address, queue, now, parameters, shares)` returns the hold.

    A function passed by address, unlike one passed as an object, leaves its caller cacheable.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, *operands = arguments
        convention = context.call_conv
        kind = convention.get_function_type(types.float64, _RULE_ARGUMENTS)
        rule = builder.inttoptr(target, kind.as_pointer())
        status, hold = convention.call_function(
            builder, rule, types.float64, _RULE_ARGUMENTS, operands
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return hold

    return types.float64(types.intp, *_RULE_ARGUMENTS), emit


@kernel
def _decide(
    address: int, queue: FloatArray, now: state.Clocks, parameters: FloatArray, shares: FloatArray
) -> float:
    return float(call_rule(address, queue, now[0], parameters, shares))


def unpack_queue(queue: Queue) -> tuple[FloatArray, state.Clocks]:
    """The columns and the clock (an array of one) that stand for `queue`, with now as time 0."""
    columns = np.zeros((state.JOB_ROWS, len(queue)))
    if queue.clairvoyant:
        columns[state.REMAINING] = queue.remaining
    columns[state.ATTAINED] = queue.attained
    columns[state.ARRIVAL] = -queue.age
    columns[state.ALPHA] = queue.alpha
    columns[state.WEIGHT] = queue.weight
    columns[state.MEMO] = -1.0
    now = np.zeros(1, state.CLOCK)
    for name in SYSTEM_FIELDS:
        now[name] = getattr(queue, name)
    return columns, now


def pack_queue(columns: FloatArray, now: state.Clock, clairvoyant: bool) -> Queue:
    """The `Queue` of these columns. It shares no memory with them, nor with a hidden size."""
    epoch, offset = float(now["epoch"]), float(now["offset"])
    return Queue(
        remaining=columns[state.REMAINING].copy() if clairvoyant else None,
        attained=columns[state.ATTAINED].copy(),
        age=(epoch - columns[state.ARRIVAL]) + offset,
        alpha=columns[state.ALPHA].copy(),
        weight=columns[state.WEIGHT].copy(),
        index=columns[state.INDEX].astype(np.int64),
        time=epoch + offset,
        length=int(now["arrived"] - now["first"]),
        **{name: float(now[name]) for name in SYSTEM_FIELDS},
    )


def read_decision(decision: Decision, queued: int) -> tuple[FloatArray, float]:
    """Check what a Python policy returned for `queued` jobs. Gives the shares and the hold."""
    hold = None
    if isinstance(decision, tuple) and len(decision) == 2 and np.ndim(decision[0]) > 0:
        decision, hold = decision
    try:
        shares = np.array(decision, dtype=np.float64)
        hold = math.inf if hold is None else float(hold)
    except (TypeError, ValueError):
        raise ValueError(
            f"the policy returned {decision!r:.60}; return one share for each queued job, "
            "or (shares, hold)."
        ) from None
    if shares.shape != (queued,):
        found = "None" if decision is None else f"shares of shape {shares.shape}"
        raise ValueError(
            f"the policy returned {found} for a queue of {queued}; "
            "return one share for each queued job."
        )
    if np.isnan(shares).any():
        raise ValueError("the policy returned a NaN share; every share must be a number.")
    if not hold > 0:
        raise ValueError(f"the policy returned a hold of {hold:g}; a hold must be above 0.")
    return shares, hold
