"""The set policy in torch: `learned.set_network` with noise, log-probabilities and gradients."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from speedgym.agents.learned.network import Layer
from speedgym.agents.learned.policy import LearnedAgent
from speedgym.agents.learned.set_network import (
    CONTEXT,
    FEWEST_QUEUE_FEATURES,
    JOB_FEATURES,
    LARGEST_LEVEL,
    LARGEST_LOG_SHARE,
    QUEUE_FEATURES,
    SLOPES,
    describe_set,
    even_level,
    spend,
)
from speedgym.agents.learned.weights import KINDS, Weights
from speedgym.agents.set_ppo.queues import unpack_observations
from speedgym.compiled.decorators import allocating_kernel, inline_kernel, kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import broadcast, columns, load, log2, store, total
from speedgym.model.state import Clocks
from speedgym.rules.totals import sum_of
from speedgym.support import checks
from speedgym.support.arrays import Float32Array, FloatArray, IntArray

_NO_LIMIT = 30.0  # the even level of an empty queue
TOTAL_NOISE, HELD_TOTAL_NOISE = 0.5, 1.25  # of the noise on a log-share
_FREQUENCY = 0.7  # of held noise, along each of the queue's features
_LEAST_PRECISION = 0.15
_WHOLE_BUDGET = 1 - 1e-5  # float32 shares that sum to more were meant to spend it all


class TwoNetworkPolicy(BasePolicy):
    """What `SetPolicy` and `BidPolicy` share: a network for the queue, and one for each job.

    Saved models name those two classes and their modules, so neither may move.

    Attributes:
        kind: as in `Weights`.
        context: how many of the queue network's first outputs go into the job's network.
    """

    kind: str
    context: int

    def _build(
        self, noise: float, job_layers: Sequence[int], queue_layers: Sequence[int], reads: int
    ) -> None:
        """Networks that give 0 for all but the context. The queue's `reads` so many features."""
        self.noise = checks.number("noise", noise, checks.POSITIVE)
        self._layers: dict[str, Any] = {"job_layers": job_layers, "queue_layers": queue_layers}
        _, _, of_job, of_queue = KINDS[self.kind]
        assert of_queue is not None
        self.job_net = relu_network(of_job[0], *job_layers, of_job[1])
        self.queue_net = relu_network(reads, *queue_layers, of_queue[1])
        with torch.no_grad():
            self.job_net[-1].get_parameter("weight").zero_()
            self.queue_net[-1].get_parameter("weight")[self.context :].zero_()

    def _new_optimizer(self, lr_schedule: Schedule) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), lr_schedule(1), (0.9, 0.99), fused=True)

    def _mirrored(self, envs: int, *shape: int) -> Float32Array:
        """Noise for each env. Of two twins, the second has the first's with the other sign."""
        maps = torch.randn((envs + 1) // 2, 1, *shape)
        return torch.cat([maps, -maps], dim=1).flatten(0, 1).numpy()

    def _agent(self, clairvoyant: bool, name: str) -> LearnedAgent:
        layers = plain_layers(self.job_net), plain_layers(self.queue_net)
        return LearnedAgent(Weights(self.kind, clairvoyant, *layers), name)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        actions: Tensor = self.forward(observation, deterministic)[0]
        return actions

    def _get_constructor_parameters(self) -> dict[str, Any]:
        spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        return spaces | self._layers | {"noise": self.noise}


class SetPolicy(TwoNetworkPolicy):
    """A policy for `PPO` on `SpeedScaling-v0`, which starts as an even split.

    One small network serves every job, so neither order nor padding matters, and any queue fits.
    Its actions are the env's own. These arguments are `PPO`'s `policy_kwargs`.

    Args:
        noise: the spread of a job's log-share. It is not learned: set the attribute to change it.
        job_layers, queue_layers: the hidden widths of the two networks.
        queue_features: how many it reads. The 31st tells whether waiting for a lower price pays.

    With `PPO(use_sde=True)`, it holds its noise for a rollout, as `BidPolicy` does.
    """

    kind, context = "set", CONTEXT

    def __init__(
        self,
        observation_space: gym.Space[Any],
        action_space: gym.Space[Any],
        lr_schedule: Schedule = BasePolicy._dummy_schedule,
        use_sde: bool = False,
        noise: float = 0.4,
        job_layers: Sequence[int] = (32, 32),
        queue_layers: Sequence[int] = (64, 64),
        queue_features: int = FEWEST_QUEUE_FEATURES,
        **unknown: Any,
    ) -> None:
        for name in unknown:
            known = "noise", "job_layers", "queue_layers", "queue_features"
            raise checks.unknown_name("argument of SetPolicy", name, known, "; it is made for PPO")
        super().__init__(observation_space, action_space)
        keys = getattr(observation_space, "spaces", ())
        if "active" not in keys or np.any(getattr(action_space, "low", 1)):
            raise ValueError(
                "SetPolicy takes SpeedScaling-v0's own observations and actions; use that env with "
                "no wrapper that changes them."
            )
        self.clairvoyant = "remaining" in keys
        reads = checks.whole_number(
            "queue_features", queue_features, FEWEST_QUEUE_FEATURES, QUEUE_FEATURES
        )
        self._build(noise, job_layers, queue_layers, reads)
        self._layers["queue_features"] = self._reads = reads
        self.value_net = relu_network(reads, 32, 1)
        self.optimizer = self._new_optimizer(lr_schedule)
        self.held_noise: Any = None

    def reset_noise(self, n_envs: int = 1) -> None:
        rows = SLOPES + self.job_net[-1].get_parameter("weight").shape[1] + 1
        self.held_noise = self._mirrored(n_envs, rows, QUEUE_FEATURES + 1)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._look_at(obs)
        actions = distribution.actions(obs["active"].shape[1], deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        distribution, values = self._look_at(obs)
        return values, distribution.log_prob(actions), None

    def predict_values(self, obs: Any) -> Tensor:
        return self._look_at(obs)[1]

    def agent(self, name: str = "set policy") -> LearnedAgent:
        """Its most likely action as a compiled agent, which is far faster and needs no torch."""
        return self._agent(self.clairvoyant, name)

    def _look_at(self, observations: dict[str, Tensor]) -> tuple["NoisyShares", Tensor]:
        if not observations["active"].is_cpu:
            raise ValueError('SetPolicy finds its features on the processor; pass device="cpu".')
        arrays = {key: value.numpy() for key, value in observations.items()}
        if arrays["system"].min() < 0 or (arrays["system"][:, 0] % 1).any():
            raise ValueError(
                "SetPolicy takes the env's own observations, and these were changed; "
                "give VecNormalize norm_obs=False, or leave it out."
            )
        table, offsets, clocks = unpack_observations(arrays)
        described = _describe_all(table, offsets, clocks, self.clairvoyant)
        of_jobs, of_queues, even_levels, owners = map(torch.from_numpy, described)
        of_queues = of_queues[:, : self._reads]
        contexts, slopes, levels = self.queue_net(of_queues).split([CONTEXT, SLOPES, 1], dim=1)
        latent = self.job_net[:-1](torch.cat([of_jobs, contexts.index_select(0, owners)], dim=1))
        direct = (slopes.index_select(0, owners) * of_jobs[:, :SLOPES]) @ torch.ones(SLOPES)
        log_shares = self.job_net[-1](latent).ravel() + direct
        log_shares = log_shares.clamp(-LARGEST_LOG_SHARE, LARGEST_LOG_SHARE)
        log_totals = even_levels + LARGEST_LEVEL * torch.tanh(levels.ravel() / LARGEST_LEVEL)

        def held() -> tuple[Float32Array, Float32Array]:
            last_inputs = torch.cat([of_jobs[:, :SLOPES], latent], dim=1).detach().numpy()
            return _held(last_inputs, described[1], offsets, self.held_noise)

        noise = self.noise, None if self.held_noise is None else held
        distribution = NoisyShares(log_shares, log_totals, owners, offsets, *noise)
        return distribution, self.value_net(of_queues)


def relu_network(*widths: int) -> nn.Sequential:
    modules: list[nn.Module] = []
    for inputs, outputs in itertools.pairwise(widths):
        modules += [layer := nn.Linear(inputs, outputs), nn.ReLU(inplace=True)]
        BasePolicy.init_weights(layer, gain=1.0)
    return nn.Sequential(*modules[:-1])


def plain_layers(modules: Iterable[nn.Module]) -> tuple[Layer, ...]:
    """Copies of the linear layers among `modules`, as arrays."""
    return tuple(
        (module.weight.detach().double().numpy(), module.bias.detach().double().numpy())
        for module in modules
        if isinstance(module, nn.Linear)
    )


@allocating_kernel
def _describe_all(
    table: FloatArray, offsets: IntArray, clocks: Clocks, clairvoyant: bool
) -> tuple[Float32Array, Float32Array, Float32Array, IntArray]:
    """The features of all jobs and all queues, each queue's even level, and each job's queue."""
    of_jobs = np.empty((offsets[-1], JOB_FEATURES), np.float32)
    of_queues = np.zeros((len(clocks), QUEUE_FEATURES), np.float32)
    even, owner = np.full(len(clocks), _NO_LIMIT, np.float32), np.empty(offsets[-1], np.int64)
    own, pooled = np.empty((JOB_FEATURES, np.diff(offsets).max() + 8)), np.empty(QUEUE_FEATURES)
    for env in range(len(clocks)):
        first, count = offsets[env], offsets[env + 1] - offsets[env]
        if count:
            queue = columns(table, first, count)
            describe_set(queue, clocks[env], clairvoyant, own, pooled)
            even[env] = even_level(queue, clocks[env])
            for feature in range(QUEUE_FEATURES):
                of_queues[env, feature] = pooled[feature]
            for job in range(count):
                owner[first + job] = env
                for feature in range(JOB_FEATURES):
                    of_jobs[first + job, feature] = own[feature, job]
    return of_jobs, of_queues, even, owner


@allocating_kernel
def _held(
    of_jobs: Float32Array, of_queues: Float32Array, offsets: IntArray, maps: Float32Array
) -> tuple[Float32Array, Float32Array]:
    """Draws of spread 1 for each job and each total, which change only as the features do.

    The total's draw, and a slope for each of a job's features, are random waves over the queue's
    (Rahimi and Recht, NIPS 2007). A job's are those that the last layer reads, because the policy
    drifts in any direction that it can take and the noise cannot.
    """
    draws, totals = np.empty(len(of_jobs), np.float32), np.empty(len(of_queues), np.float32)
    inputs, slopes = np.ones(QUEUE_FEATURES + 1, np.float32), np.empty(maps.shape[1])
    for queue in range(len(of_queues)):
        inputs[1:], own = of_queues[queue], maps[queue % len(maps)]
        for row in range(len(slopes)):
            slopes[row] = math.sqrt(2) * math.sin(_FREQUENCY * _dot(own[row], inputs))
        jobs, totals[queue] = of_jobs[offsets[queue] : offsets[queue + 1]], slopes[-1]
        apart = jobs - jobs.sum(axis=0) / np.float32(max(len(jobs), 1))
        spread = math.sqrt(_dot(apart.ravel(), apart.ravel()) / max(len(jobs), 1) + 1e-3)
        for job in range(len(jobs)):
            draws[offsets[queue] + job] = _dot(apart[job], slopes) / spread
    return draws, totals


@inline_kernel
def _dot(first: Any, second: Any) -> float:
    sums = broadcast(0.0)
    for entry in blocks(len(first)):
        sums += load(first, entry, 0.0) * load(second, entry, 0.0)
    return float(total(sums))


@dataclass
class NoisyShares:
    """The distribution over the actions of a batch of queues, whose jobs lie end to end.

    Each job's log-share is Gaussian round the network's, and the shares are then scaled to their
    total. A job with little power gets more noise: it disturbs the others less, and is harder to
    learn about. The logarithm of the total is Gaussian too, and all of it above the budget counts
    as one outcome (Fujita and Maeda, "Clipped Action Policy Gradient", ICML 2018).

    Args:
        log_shares: (jobs,), up to a constant for each queue.
        log_totals: (queues,), in budgets.
        owners: (jobs,), the queue that each job is in.
        offsets: (queues + 1,), where each queue's jobs start.
        noise: the spread of the log-share of a job with an even share.
        held: gives the draws for the jobs and the totals, in place of independent ones.
    """

    log_shares: Tensor
    log_totals: Tensor
    owners: Tensor
    offsets: IntArray
    noise: float
    held: Callable[[], tuple[Float32Array, Float32Array]] | None = None

    def __post_init__(self) -> None:
        self._means = self.log_shares.detach().numpy()
        means = 0 * self._means if self.held else self._means  # held noise is alike for all jobs
        self._precisions = _precisions(means, self.offsets, self.noise)
        self._total_noise = self.noise * (HELD_TOTAL_NOISE if self.held else TOTAL_NOISE)

    def actions(self, places: int, deterministic: bool) -> Tensor:
        log_shares, log_totals = self._means, self.log_totals.detach().numpy()
        if not deterministic:
            fresh = (torch.randn(len(own)).numpy() for own in (log_shares, log_totals))
            of_jobs, of_totals = self.held() if self.held else fresh
            log_shares = log_shares + of_jobs / np.sqrt(self._precisions)
            log_totals = log_totals + self._total_noise * of_totals
        return torch.from_numpy(_spend_all(log_shares, log_totals, self.offsets, places))

    def log_prob(self, actions: Tensor) -> Tensor:
        """Up to terms that the networks cannot change."""
        densities = _split_densities(actions.numpy(), self._means, self._precisions, self.offsets)
        split, slopes, totals = map(torch.from_numpy, densities)
        if self.log_shares.requires_grad:  # adds 0, with the gradient that the kernel found
            zeros = slopes * (self.log_shares - self.log_shares.detach())
            split = split.index_add(0, self.owners, zeros)
        if self.held:  # the jobs' draws are far from independent, so a long queue's count for less
            split = split / torch.from_numpy(np.diff(self.offsets)).clamp(min=1).sqrt()
        surplus = (self.log_totals - totals.log()) / self._total_noise
        above_budget = torch.special.log_ndtr(surplus.clamp(max=8.0))
        return split + torch.where(totals > _WHOLE_BUDGET, above_budget, -0.5 * surplus**2)


@allocating_kernel
def _precisions(log_shares: Float32Array, offsets: IntArray, noise: float) -> Float32Array:
    """1 / variance, for each job."""
    shares = log_shares.astype(np.float64)
    for queue in range(len(offsets) - 1):
        own = shares[offsets[queue] : offsets[queue + 1]]
        spend(0.0, own)
        for job in range(len(own)):
            own[job] = (own[job] * len(own) + _LEAST_PRECISION) / noise**2
    return shares.astype(np.float32)


@allocating_kernel
def _spend_all(
    log_shares: Float32Array, log_totals: Float32Array, offsets: IntArray, places: int
) -> Float32Array:
    actions, shares = np.zeros((len(log_totals), places), np.float32), log_shares.astype(np.float64)
    for queue in range(len(actions)):
        own = shares[offsets[queue] : offsets[queue + 1]]
        spend(float(log_totals[queue]), own)
        for job in range(len(own)):
            actions[queue, job] = own[job]
    return actions


@allocating_kernel
def _split_densities(
    actions: Float32Array, means: Float32Array, precisions: Float32Array, offsets: IntArray
) -> tuple[Float32Array, Float32Array, Float32Array]:
    """Each split's log-density, its slope in each job's mean, and each total (1 with no job)."""
    densities, totals = np.zeros(len(actions), np.float32), np.ones(len(actions), np.float32)
    slopes, scratch = np.empty(len(means), np.float32), np.empty(actions.shape[1])
    for queue in range(len(actions)):
        first, count = offsets[queue], offsets[queue + 1] - offsets[queue]
        if count:
            shares, precision = actions[queue, :count], precisions[first : first + count]
            errors, whole = scratch[:count], sum_of(precision)
            _set_logarithms(precision, errors)
            density, shift = sum_of(errors) - math.log(whole), 0.0
            _set_logarithms(shares, errors)
            for job in range(count):
                errors[job] -= means[first + job]
                shift += precision[job] * errors[job] / whole  # what scaling the shares hides
            for job in range(count):
                slopes[first + job] = precision[job] * (errors[job] - shift)
                density -= precision[job] * (errors[job] - shift) ** 2
            densities[queue], totals[queue] = density / 2, sum_of(shares)
    return densities, slopes, totals


@kernel
def _set_logarithms(values: Float32Array, logarithms: FloatArray) -> None:
    for job in blocks(len(values)):
        store(logarithms, job, log2(load(values, job, 1.0)) * math.log(2))
