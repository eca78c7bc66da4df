"""The two kinds of policy that `simulate` plays: Python functions, and compiled rules.

A compiled rule is a plain function, compiled on first use:

    def rule(queue, now, parameters, shares) -> hold

`queue` holds the queued jobs' columns (see `state`), `now` is the clock, and `parameters` are the
rule's own numbers. It fills `shares`, and returns how soon it must be asked again (`math.inf` for
the next event). A user's rule gets copies of the queue and the clock, by way of `_guard`.

A rule for a real machine also gets the `MachineState`, after the clock. Only speedgym has such
rules.
"""

import functools
import math
import pickle
from collections.abc import Callable
from numbers import Number
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from speedgym.compiled.cache import is_own
from speedgym.compiled.decorators import address_of, allocating_kernel, inline_kernel, kernel
from speedgym.compiled.intrinsics import local_copy, rule_convention
from speedgym.model import state
from speedgym.model.calendar import FORECASTS_SHAPE
from speedgym.model.machines import IDEAL, REAL, Machine, machine_of
from speedgym.model.points import MachineState
from speedgym.model.queue import (
    HiddenError,
    Queue,
    needs_sizes,
    unpack_machine,
    unpack_queue,
)
from speedgym.model.rounding import round_shares
from speedgym.support.arrays import FloatArray, OwnArrays

Decision: TypeAlias = Any  # shares, or (shares, hold)
Policy: TypeAlias = Callable[[Queue], Decision]
Rule: TypeAlias = Callable[[FloatArray, state.Clock, FloatArray, FloatArray], float]
CurveRule: TypeAlias = Callable[
    [FloatArray, state.Clock, MachineState, FloatArray, FloatArray], float
]

# In a kernel, `call_rule(address, queue, now, parameters, shares)` returns the hold.
_RULE_ARGUMENTS, call_rule = rule_convention(state.CLOCK)
_CURVE_RULE_ARGUMENTS, call_curve_rule = rule_convention(
    state.CLOCK, MachineState(np.zeros((1, 1, 1)), np.zeros(FORECASTS_SHAPE))
)
SIZE_BLIND: set[Rule | CurveRule] = set()
AnyRule = TypeVar("AnyRule", Rule, CurveRule)


def size_blind(rule: AnyRule) -> AnyRule:
    """Mark one of speedgym's rules as never reading REMAINING, so that it needs no guard."""
    SIZE_BLIND.add(rule)
    return rule


def no_rule(
    queue: FloatArray, now: state.Clock, parameters: FloatArray, shares: FloatArray
) -> float:
    """In place of the ideal machine's rule, for a policy that plays only real ones."""
    return math.nan


class CompiledPolicy(OwnArrays):
    """A compiled rule with its numbers. `simulate` plays it with no Python in the loop.

    Args:
        name: for messages and tables.
        rule: see the module's docstring.
        parameters: handed to the rule. Each use gets a copy, in which it may keep notes.
        needs_sizes: whether the rule reads REMAINING. Where sizes are hidden, that row is NaN.
    """

    learned: bool = False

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
        # Speedgym's networks are told by their parameters whether they may read sizes.
        if _is_own(self.rule) and (clairvoyant or self.learned or self.rule in SIZE_BLIND):
            return _compiled(self.rule)[0], self.parameters.copy()
        address = _compiled(self.rule, _frozen_numbers(self.rule))[0]
        return _compiled(_guard)[0], np.append([address, clairvoyant], self.parameters)

    def bind_to_curves(self, clairvoyant: bool) -> tuple[int, FloatArray]:
        """As `bind`, for `call_curve_rule`. A rule that knows no curves is rounded to them."""
        address, parameters = self.bind(clairvoyant)
        return curve_rule_address(_rounded), np.append(address, parameters)

    def bind_for(self, machine: Machine, clairvoyant: bool) -> tuple[int, FloatArray]:
        return {IDEAL: self.bind, REAL: self.bind_to_curves}[machine](clairvoyant)

    def __call__(self, queue: Queue) -> Decision:
        """Each job's share of the budget, or (shares, hold) if the rule asks for a hold."""
        address, parameters = self.bind_for(machine_of(queue), queue.clairvoyant)
        shares = np.zeros(len(queue))
        if len(queue) == 0:
            return shares
        hold = _decide(address, *unpack_queue(queue), unpack_machine(queue), parameters, shares)
        return shares if hold == math.inf else (shares, hold)


_is_own = functools.cache(is_own)


@functools.cache
def _compiled(rule: Rule, frozen_numbers: bytes = b"") -> tuple[int, Any]:
    """The rule's address, and the kernel that keeps it valid."""
    compiled = kernel(rule)
    return address_of(compiled, _RULE_ARGUMENTS), compiled


@functools.cache
def _compiled_for_curves(rule: CurveRule) -> tuple[int, Any]:
    compiled = allocating_kernel(rule)
    return address_of(compiled, _CURVE_RULE_ARGUMENTS), compiled


def curve_rule_address(rule: CurveRule) -> int:
    return _compiled_for_curves(rule)[0]


def _rounded(
    queue: FloatArray,
    now: state.Clock,
    machine: MachineState,
    parameters: FloatArray,
    shares: FloatArray,
) -> float:
    """A rule of the ideal machine, on a real one. Parameters: its address, then its own."""
    hold = float(call_rule(int(parameters[0]), queue, now, parameters[1:], shares))
    round_shares(queue, now, machine.curves, shares)
    return hold


def round_to_curves(queue: Queue, shares: Any) -> FloatArray:
    """Shares that name points of the jobs' curves, and come near these within their total.

    It rounds down. What is left of the total then goes, a point at a time, to the job that is
    furthest below its offer, among those whose next point fits it and the machine. If a total
    above 0 would run nothing, that one job runs on its first point.
    """
    if not isinstance(queue, Queue) or not queue.has_curves:
        raise ValueError("queue has no curves to round to; pass the Queue of a real machine.")
    rounded = read_decision(shares, len(queue))[0]
    if len(queue):
        columns, now = unpack_queue(queue)
        round_shares(columns, now[0], cast(MachineState, unpack_machine(queue)).curves, rounded)
    return rounded


def _frozen_numbers(rule: Rule) -> bytes:
    """Those of the rule's globals and closure. If one has changed, it must be compiled anew."""
    values = [rule.__globals__.get(name) for name in rule.__code__.co_names]
    values += [cell.cell_contents for cell in rule.__closure__ or ()]
    return pickle.dumps([value for value in values if isinstance(value, Number | np.ndarray)])


def _guard(
    queue: FloatArray, now: state.Clock, parameters: FloatArray, shares: FloatArray
) -> float:
    """A rule that calls another. Parameters: its address, whether it sees sizes, then its own."""
    return _call_on_copies(queue, now, parameters, shares)


@allocating_kernel
def _call_on_copies(
    queue: FloatArray, now: state.Clock, parameters: FloatArray, shares: FloatArray
) -> float:
    """Hide sizes and all that tells of later jobs, and keep nothing that is written but MEMO."""
    address, clairvoyant = int(parameters[0]), parameters[1] > 0
    shown, clock = queue[: state.JOB_ROWS].copy(), local_copy(now)
    if not clairvoyant:
        shown[state.REMAINING] = math.nan
    shares[:] = 0.0
    clock.count, clock.one_alpha = clock.arrived, math.nan
    clock.has_one_alpha = clock.has_unit_weights = False
    hold = float(call_rule(address, shown, clock, parameters[2:], shares))
    for job in range(len(shares)):
        queue[state.MEMO, job] = shown[state.MEMO, job]
        if not clairvoyant and (math.isnan(shares[job]) or math.isnan(hold)):
            raise HiddenError(
                "the rule returned NaN, which is what REMAINING holds while sizes are hidden; "
                "if it needs the jobs' sizes, give it needs_sizes=True and run it with them."
            )
    if not hold > 0:
        raise ValueError("the rule returned a hold that is not above 0; return math.inf for none.")
    return hold


@inline_kernel
def decide(
    address: int,
    queue: FloatArray,
    now: state.Clock,
    machine: MachineState | None,
    parameters: FloatArray,
    shares: FloatArray,
) -> float:
    """Call a rule of the kind that goes with `machine`. Returns the hold."""
    if machine is None:
        return float(call_rule(address, queue, now, parameters, shares))
    return float(call_curve_rule(address, queue, now, machine, parameters, shares))


@kernel
def _decide(
    address: int,
    queue: FloatArray,
    now: state.Clocks,
    machine: MachineState | None,
    parameters: FloatArray,
    shares: FloatArray,
) -> float:
    return decide(address, queue, now[0], machine, parameters, shares)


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
