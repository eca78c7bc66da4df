"""Play a policy on given jobs, exactly."""

from collections.abc import Callable
from typing import TypeGuard

from speedgym.model import state
from speedgym.model.episode import Episode, Progress
from speedgym.model.jobs import Jobs
from speedgym.model.outcome import Outcome
from speedgym.model.policy import CompiledPolicy, Policy, read_decision
from speedgym.model.problem import Problem
from speedgym.model.queue import NO_ESTIMATE, HiddenError
from speedgym.model.stalling import FREE_STEPS, LEAST_SHARE, MOST_STEPS, least_busy_time
from speedgym.support.arrays import FloatArray

_STEPS_A_REPORT = 16


def simulate(
    policy: Policy,
    jobs: Jobs,
    problem: Problem,
    slot: float | None = None,
    max_hold: float | None = None,
    clairvoyant: bool = True,
    max_steps: int | None = None,
    progress: Progress | None = None,
) -> Outcome:
    """Play `policy` until every job is done.

    Args:
        policy: an agent, or a function from a `Queue` to each job's share of the budget. It may
            return `(shares, hold)`, to be asked again within `hold`. If it has a `reset` method,
            that is called first.
        jobs: in any order.
        problem: alpha, the budget and the price of energy.
        slot: decisions fall on multiples of this.
        max_hold: the policy is asked again at least this often.
        clairvoyant: whether the policy may see the jobs' remaining work.
        max_steps: give up after this many decisions. The default allows any policy that keeps
            making progress.
        progress: called now and then with the jobs that are done, and the jobs in all.

    Raises:
        ValueError: for bad input, and for a policy that stalls.
    """
    episode = Episode(jobs, problem, slot, max_hold, max_steps, progress)
    check_policy(policy, jobs, clairvoyant)
    if is_compiled(policy):
        episode.play_rule(*policy.bind_for(jobs.curve is not None, clairvoyant))
    else:
        play_function(policy, episode, clairvoyant, episode.step)
    return finished_outcome(episode)


def check_policy(policy: Policy, jobs: Jobs, clairvoyant: bool) -> None:
    """Refuse an agent that cannot play these jobs. It is told nothing of them but their kind."""
    if not isinstance(policy, type) and (check := getattr(policy, "check_machine", None)):
        check(jobs.curve is not None)
    if not clairvoyant and getattr(policy, "needs_estimates", False) and not jobs.has_estimates:
        raise HiddenError(NO_ESTIMATE)


def is_compiled(policy: Policy) -> TypeGuard[CompiledPolicy]:
    """False for a subclass that has put its own Python in the rule's place."""
    return isinstance(policy, CompiledPolicy) and type(policy).__call__ is CompiledPolicy.__call__


def play_function(
    policy: Policy,
    episode: Episode,
    clairvoyant: bool,
    step: Callable[[FloatArray, float], None],
) -> None:
    """Ask a Python policy, and hand each answer to `step`, for as long as the episode runs."""
    if isinstance(policy, type):
        raise ValueError(f"policy is a class; pass an instance, as in {policy.__name__}().")
    if not callable(policy):
        raise ValueError(
            f"policy is {policy!r:.60}; pass a function of the queue, or an agent such as "
            'speedgym.agents.make("equi").'
        )
    if callable(reset := getattr(policy, "reset", None)):
        reset()
    shortest_hold = least_busy_time(episode.jobs, episode.problem) / MOST_STEPS
    short_holds = 0
    while episode.status == state.RUNNING:
        queue = episode.queue(clairvoyant)
        shares, hold = read_decision(policy(queue), len(queue))
        is_short = hold < shortest_hold and not episode.clock["slot"]
        short_holds = short_holds + 1 if is_short else 0
        if short_holds > FREE_STEPS + len(episode.jobs):
            raise ValueError(
                f"the policy keeps asking for holds as short as {hold:g}, so time stands still; "
                "return a longer hold, or none."
            )
        step(shares, hold)
        if episode.progress and episode.clock["steps"] % _STEPS_A_REPORT == 0:
            episode.tell_progress()


def finished_outcome(episode: Episode) -> Outcome:
    """The outcome of an episode that has stopped, or the reason why it has none."""
    if episode.status == state.FINISHED:
        return episode.outcome()
    queue = episode.queue()
    where = f"at time {queue.time:g} with {len(queue)} queued"
    if episode.status == state.STALLED and queue.has_curves:
        raise ValueError(
            f"the policy stalled {where}: no job's share is enough for a point of its curve, and "
            "no event is due. Return speedgym.round_to_curves(queue, shares), or (shares, hold)."
        )
    if episode.status == state.STALLED:
        raise ValueError(
            f"the policy stalled {where}: its shares sum to less than {LEAST_SHARE:g} of the "
            "budget, and no event is due. Give some job power, or return (shares, hold); if so "
            "little power is right at this energy_weight, lower power_budget."
        )
    how = "It may have stalled by giving almost no power"
    if queue.has_curves:
        how = (
            "It may run nothing, or restart a job at every event, as most rules do where the "
            "budget changes faster than a restart takes"
        )
    raise ValueError(
        f"the policy reached max_steps after {episode.clock['steps']:,} steps, {where}. "
        f"{how}; if not, raise max_steps."
    )
