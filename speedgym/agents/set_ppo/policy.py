"""The set policy in torch: `learned.set_network` with noise, log-probabilities and gradients."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from speedgym.agents.learned.network import Layer
from speedgym.agents.learned.policy import LearnedAgent
from speedgym.agents.learned.set_features import JOB_FEATURES, QUEUE_FEATURES, describe_set
from speedgym.agents.learned.set_network import (
    CONTEXT,
    JOB_INPUTS,
    LARGEST_LEVEL,
    LARGEST_LOG_SHARE,
    QUEUE_OUTPUTS,
    SLOPES,
    even_level,
)
from speedgym.agents.learned.weights import Weights
from speedgym.agents.set_ppo.noise import NoisyShares
from speedgym.agents.set_ppo.queues import unpack_observations
from speedgym.compiled.decorators import allocating_kernel
from speedgym.compiled.simd import columns
from speedgym.model import checks
from speedgym.model.state import Clocks
from speedgym.support.arrays import Float32Array, FloatArray, IntArray

_NO_LIMIT = 30.0  # the even level of an empty queue


class SetPolicy(BasePolicy):
    """A policy for `PPO` on `SpeedScaling-v0`, which starts as an even split.

    One small network serves every job, so neither order nor padding matters, and any queue fits.
    Its actions are the env's own. These arguments are `PPO`'s `policy_kwargs`.

    Args:
        noise: the spread of a job's log-share. It is not learned: set the attribute to change it.
        job_layers, queue_layers: the hidden widths of the two networks.
    """

    def __init__(
        self,
        observation_space: gym.Space[Any],
        action_space: gym.Space[Any],
        lr_schedule: Schedule = BasePolicy._dummy_schedule,
        use_sde: bool = False,
        noise: float = 0.4,
        job_layers: Sequence[int] = (32, 32),
        queue_layers: Sequence[int] = (64, 64),
        **unknown: Any,
    ) -> None:
        for name in unknown:
            known = "noise", "job_layers", "queue_layers"
            raise checks.unknown_name("argument of SetPolicy", name, known, "; it is made for PPO")
        super().__init__(observation_space, action_space)
        keys = getattr(observation_space, "spaces", ())
        if "active" not in keys or np.any(getattr(action_space, "low", 1)) or use_sde:
            raise ValueError(
                "SetPolicy takes SpeedScaling-v0's own observations and actions, and makes its own "
                "noise; use that env with no wrapper that changes them, and leave use_sde out."
            )
        self.clairvoyant = "remaining" in keys
        self.noise = checks.number("noise", noise, checks.POSITIVE)
        self._layers = {"job_layers": job_layers, "queue_layers": queue_layers}
        self.job_net = relu_network(JOB_INPUTS, *job_layers, 1)
        self.queue_net = relu_network(QUEUE_FEATURES, *queue_layers, QUEUE_OUTPUTS)
        self.value_net = relu_network(QUEUE_FEATURES, 32, 1)
        with torch.no_grad():  # an even split, at EQUI's total
            self.job_net[-1].get_parameter("weight").zero_()
            self.queue_net[-1].get_parameter("weight")[CONTEXT:].zero_()
        self.optimizer = torch.optim.Adam(
            self.parameters(), lr_schedule(1), (0.9, 0.99), fused=True
        )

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
        layers = plain_layers(self.job_net), plain_layers(self.queue_net)
        return LearnedAgent(Weights("set", self.clairvoyant, *layers), name)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        return spaces | self._layers | {"noise": self.noise}

    def _look_at(self, observations: dict[str, Tensor]) -> tuple[NoisyShares, Tensor]:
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
        contexts, slopes, levels = self.queue_net(of_queues).split([CONTEXT, SLOPES, 1], dim=1)
        inputs = torch.cat([of_jobs, contexts.index_select(0, owners)], dim=1)
        direct = (slopes.index_select(0, owners) * of_jobs[:, :SLOPES]) @ torch.ones(SLOPES)
        log_shares = (self.job_net(inputs).ravel() + direct).clamp(
            -LARGEST_LOG_SHARE, LARGEST_LOG_SHARE
        )
        log_totals = even_levels + LARGEST_LEVEL * torch.tanh(levels.ravel() / LARGEST_LEVEL)
        distribution = NoisyShares(log_shares, log_totals, owners, offsets, self.noise)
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
