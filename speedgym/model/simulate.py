"""Play a policy on given jobs, exactly."""

from collections.abc import Callable
from typing import Any, TypeGuard

from speedgym.model import state
from speedgym.model.episode import Episode, Outcome, Progress
from speedgym.model.jobs import Jobs
from speedgym.model.machines import machine_of
from speedgym.model.policy import CompiledPolicy, Policy, read_decision
from speedgym.model.problem import Problem
from speedgym.model.queue import NO_ESTIMATE, HiddenError
from speedgym.model.stalling import FREE_STEPS, MOST_STEPS
from speedgym.options.episode import DEFAULT_OPTIONS, EpisodeOptions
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
    options = DEFAULT_OPTIONS  # a short episode would feel the making of new ones
    if slot is not None or max_hold is not None or clairvoyant is not True:
        options = EpisodeOptions(slot=slot, max_hold=max_hold, clairvoyant=clairvoyant)
    episode = Episode(jobs, problem, options, max_steps, progress)
    return play_out(policy, episode, episode)


def play_out(policy: Policy, episode: Episode, driver: Any) -> Outcome:
    """Play to the end through `driver`, which has the episode's `play_rule` and `step`."""
    check_policy(policy, episode.jobs, episode.options)
    if is_compiled(policy):
        driver.play_rule(*policy.bind_for(episode.machine, episode.options.clairvoyant))
    else:
        _play_function(policy, episode, driver.step)
    if episode.status != state.FINISHED:
        raise _unfinished(episode)
    return episode.outcome()


def check_policy(policy: Any, jobs: Jobs, options: EpisodeOptions) -> None:
    """Refuse an agent that cannot play these jobs. It is told nothing of them but their kind."""
    if isinstance(policy, type) or not hasattr(policy, "check_machine"):
        return
    policy.check_machine(machine_of(jobs))
    if not options.clairvoyant and policy.needs_estimates and not jobs.has_estimates:
        raise HiddenError(NO_ESTIMATE)
    if options.slot and policy.needs_holds:
        raise ValueError(
            f"{policy.name} must decide between two slots, so it cannot play its rule with them; "
            "leave out the slot, or choose an agent such as equi."
        )


def is_compiled(policy: Policy) -> TypeGuard[CompiledPolicy]:
    """False for a subclass that has put its own Python in the rule's place."""
    return isinstance(policy, CompiledPolicy) and type(policy).__call__ is CompiledPolicy.__call__


def _play_function(
    policy: Policy, episode: Episode, step: Callable[[FloatArray, float], None]
) -> None:
    """Ask a Python policy, and hand each answer to `step`, for as long as the episode runs."""
    if isinstance(policy, type):
        raise ValueError(f"policy is a class; pass an instance, as in {policy.__name__}().")
    if not callable(policy):
        raise ValueError(
            f"policy is {policy!r:.60}; pass a function of the queue, or an agent such as "
            'speedgym.agents.make("equi").'
        )
    if hasattr(policy, "policy_for"):  # an agent that plays only in an env
        policy = policy.policy_for(episode)
    if callable(reset := getattr(policy, "reset", None)):
        reset()
    shortest_hold = episode.machine.least_busy_time(episode.jobs, episode.problem) / MOST_STEPS
    short_holds = 0
    while episode.status == state.RUNNING:
        queue = episode.queue(episode.options.clairvoyant)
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
            episode.report_progress()


def _unfinished(episode: Episode) -> ValueError:
    queue, machine = episode.queue(), episode.machine
    where = f"at time {queue.time:g} with {len(queue)} queued"
    if episode.status == state.STALLED:
        return ValueError(f"the policy stalled {where}: {machine.stall}.")
    return ValueError(
        f"the policy reached max_steps after {episode.clock['steps']:,} steps, {where}. "
        f"{machine.slow}; if not, raise max_steps."
    )
