"""Stable-Baselines3's PPO, set up for each kind of policy. This module needs the train extra."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnvWrapper

from speedgym.agents import set_ppo
from speedgym.agents.learned.network import Layer
from speedgym.agents.learned.per_job import FEATURES, LARGEST_MOVE
from speedgym.agents.learned.policy import LearnedAgent
from speedgym.agents.learned.set_network import QUEUE_FEATURES
from speedgym.agents.learned.weights import ON_CURVES, Weights
from speedgym.agents.set_ppo.policy import plain_layers
from speedgym.agents.set_ppo.wrappers import FitToSlot
from speedgym.agents.training import adjoint
from speedgym.agents.training.episodes import TrainingEpisodes
from speedgym.envs import vector
from speedgym.envs.compact import typical_job_cost
from speedgym.envs.sb3 import SB3VecEnv
from speedgym.envs.settings import read_settings
from speedgym.model.recording import record
from speedgym.workloads.families import MOST_POINTS
from speedgym.workloads.seeds import training_seeds

# A rollout is as long as leaves the run this many updates, if that is not too short or too long.
UPDATES, SHORTEST_ROLLOUT = 40, 64
CURVE_ROLLOUT = 512  # on a real machine it is about an episode
KEPT_EVERY = 8  # the noise is the same all through a rollout, so the steps between teach little
FINE_NOISE = 0.25, 0.15  # a trained policy only gets worse under the noise that teaches a new one


class Learner(ABC):
    """A PPO model and a way to feed it. `update` collects experience and learns from it once.

    The learning rate falls linearly to 0 over the run, and the exploration noise geometrically
    between the two values of `noise`.
    """

    noise: tuple[float, float]

    def __init__(self, episodes: TrainingEpisodes, start: Weights | None) -> None:
        self.episodes, self.settings = episodes, episodes.settings
        self.steps = self.updates = 0
        can_fit = episodes.policy == "set" and self.settings.clairvoyant
        self.fits_slots = start.fits_slots if start else can_fit
        self._fitted_slot = (self.fits_slots and self.settings.slot) or 0.0
        self._start = start
        given = [layers for layers in (start.layers, start.queue_layers) if layers] if start else []
        self.model = self._new_model(*([len(biases) for _, biases in own[:-1]] for own in given))
        self.model.set_logger(Logger(None, []))
        self.policy: Any = self.model.policy
        for modules, layers in zip(self._networks(), given, strict=False):
            _load_layers(modules, layers)

    def update(self) -> None:
        progress = self.steps / self.episodes.steps
        noise = self.noise[0] * (self.noise[1] / self.noise[0]) ** progress
        rate = self.episodes.learning_rate * (1 - progress)
        self.model.lr_schedule = lambda _: rate
        self._set_noise(noise)
        # Seeded by its number, an update does not depend on where the run was resumed.
        rng = np.random.default_rng([training_seeds(self.settings.seed)[0], self.updates])
        set_random_seed(int(rng.integers(2**32)))
        self.steps += self._learn(noise, rng)
        self.updates += 1

    def weights(self) -> Weights:
        layers, queue_layers, *_ = *map(plain_layers, self._networks()), ()
        return Weights(
            self.episodes.kind, self.settings.clairvoyant, layers, queue_layers, self.fits_slots
        )

    def state(self) -> dict[str, Any]:
        return {
            "steps": self.steps,
            "updates": self.updates,
            "network": self.policy.state_dict(),
            "optimizer": self.policy.optimizer.state_dict(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.steps, self.updates = int(state["steps"]), int(state["updates"])
        self.policy.load_state_dict(state["network"])
        self.policy.optimizer.load_state_dict(state["optimizer"])

    def diagnostics(self) -> dict[str, float]:
        """PPO's own figures for the latest update."""
        figures = self.model.logger.name_to_value
        return {name: float(value) for name, value in figures.items() if name.startswith("train/")}

    def _ppo(self, policy: Any, env: Any, **arguments: Any) -> PPO:
        return PPO(policy, env, seed=self.settings.seed, device="cpu", **arguments)

    def _roll_out_and_learn(self, callback: BaseCallback | None = None) -> int:
        before = self.model.num_timesteps
        self.model.learn(1, callback, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        return self.model.num_timesteps - before

    @abstractmethod
    def _new_model(self, *widths: list[int]) -> PPO:
        """With the hidden widths of the networks that it starts from, if there are any."""

    @abstractmethod
    def _networks(self) -> list[Iterable[torch.nn.Module]]:
        """Those that `Weights` holds, in its order."""

    @abstractmethod
    def _set_noise(self, noise: float) -> None: ...

    @abstractmethod
    def _learn(self, noise: float, rng: np.random.Generator) -> int:
        """One round of collecting and learning. Returns how many decisions were played."""


def _load_layers(modules: Iterable[torch.nn.Module], layers: Sequence[Layer]) -> None:
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    for module, (weights, biases) in zip(linear, layers, strict=True):
        module.load_state_dict({"weight": torch.tensor(weights), "bias": torch.tensor(biases)})


class _MlpLearner(Learner):
    """A learner whose policy is Stable-Baselines3's own `MlpPolicy`."""

    def _networks(self) -> list[Iterable[torch.nn.Module]]:
        return [[*self.policy.mlp_extractor.policy_net, self.policy.action_net]]

    def _set_noise(self, noise: float) -> None:
        self.policy.log_std.requires_grad_(False).fill_(math.log(noise))

    def _mlp(
        self, env: Any, widths: Sequence[list[int]], critic: list[int], **arguments: Any
    ) -> PPO:
        actor = widths[0] if widths else [64, 64]
        network = {"net_arch": {"pi": actor, "vf": critic}, "activation_fn": torch.nn.ReLU}
        # With no discount, the return is the cost.
        return self._ppo("MlpPolicy", env, gamma=1.0, policy_kwargs=network, **arguments)


class _ScaledReward(VecEnvWrapper):
    def __init__(self, venv: SB3VecEnv, unit: float) -> None:
        super().__init__(venv)
        self.unit = unit

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, rewards / self.unit, dones, infos


class CompactLearner(_MlpLearner):
    """Plain PPO on the native vector env of `SpeedScalingCompact-v0`."""

    noise = (0.25, 0.05)
    rollout_steps = 64

    def _new_model(self, *widths: list[int]) -> PPO:
        count, steps = self.episodes.envs, self.rollout_steps
        arguments: Any = self.settings.keywords() | {"scenario": self.episodes.scenario}
        # The policy has no cap on the queue in a benchmark, so it has next to none here.
        native = vector.SpeedScalingCompactVectorEnv(count, threads=1, max_jobs=8192, **arguments)
        self._envs: Any = SB3VecEnv(native)
        if not self.settings.clairvoyant:  # the reward is the raw cost, in any units
            unit = 10 * typical_job_cost(read_settings(**arguments))
            self._envs = _ScaledReward(self._envs, unit)
        updates = {"n_steps": steps, "batch_size": count * steps // 8, "n_epochs": 2}
        return self._mlp(self._envs, widths, [32, 32], gae_lambda=0.99, **updates)

    def _learn(self, noise: float, rng: np.random.Generator) -> int:
        if not self.model.num_timesteps:
            # PPO seeded the envs with small numbers, which belong to evaluation.
            self._envs.seed(training_seeds(self.settings.seed)[self.updates * self.episodes.envs])
        return self._roll_out_and_learn()


class PerJobLearner(_MlpLearner):
    """PPO in which each job's bid is one sample, with the advantage that `adjoint` gives it."""

    noise = (0.2, 0.04)
    decisions_per_episode = 32

    def _new_model(self, *widths: list[int]) -> PPO:
        samples = self.episodes.envs * self.decisions_per_episode * adjoint.JOBS_PER_DECISION
        updates = {"n_steps": 1, "batch_size": samples // 2, "n_epochs": 1, "vf_coef": 0.0}
        model = self._mlp(None, widths, [], _init_setup_model=False, **updates)
        model.observation_space = gym.spaces.Box(-np.inf, np.inf, (FEATURES,), np.float32)
        model.action_space = gym.spaces.Box(-LARGEST_MOVE, LARGEST_MOVE, (1,), np.float32)
        model.n_envs = samples
        model._setup_model()
        return model

    def _learn(self, noise: float, rng: np.random.Generator) -> int:
        agent, settings = LearnedAgent(self.weights()), self.settings
        drawn = [self.episodes.draw(rng) for _ in range(self.episodes.envs)]
        runs = [record(agent, jobs, problem, **settings.keywords()) for jobs, problem in drawn]
        # A long queue or episode is dear to play and so is rarely drawn; more is taken from it.
        emphasis = np.sqrt([max(1.0, run.offsets[-1] / len(run) / 30) for run in runs])
        emphasis *= np.array([max(1.0, len(jobs) / 200) for jobs, _ in drawn]) ** 0.4
        if settings.caution != 1:
            is_loss = [
                run.outcome.cost > self.episodes.best_paper_cost(jobs, problem)
                for run, (jobs, problem) in zip(runs, drawn, strict=True)
            ]
            emphasis *= np.where(is_loss, settings.caution, 1.0)
        edges = np.cumsum(emphasis) / emphasis.sum() * len(runs) * self.decisions_per_episode
        parts = [
            adjoint.sample_bids(run, agent.parameters, int(decisions), noise, rng)
            for run, decisions in zip(runs, np.diff(np.rint(edges), prepend=0), strict=True)
            if decisions
        ]
        self._fill_buffer(np.concatenate(parts))
        self.model.train()
        return sum(map(len, runs))

    def _fill_buffer(self, samples: Any) -> None:
        features, actions = samples[:, :FEATURES], samples[:, [adjoint.ACTION]]
        with torch.no_grad():
            distribution = self.policy.get_distribution(torch.as_tensor(features))
            log_probabilities = distribution.log_prob(torch.as_tensor(actions))
        buffer, nothing = self.model.rollout_buffer, np.zeros(len(samples), np.float32)
        buffer.reset()
        buffer.add(features, actions, nothing, nothing, torch.as_tensor(nothing), log_probabilities)
        buffer.advantages[0] = samples[:, adjoint.ADVANTAGE]


class SetLearner(Learner):
    """Model-free PPO on each job's share. Every sample is a `step` of `SpeedScaling-v0`."""

    noise, twins, longest_rollout = (0.4, 0.1), 2, 2048

    def _new_model(self, *widths: list[int]) -> PPO:
        self.noise = FINE_NOISE if self.settings.init else self.noise
        arguments = self._arguments()
        layers = dict(zip(("job_layers", "queue_layers"), widths, strict=False))
        return self._ppo(
            n_steps=(arguments.pop("n_steps") // KEPT_EVERY or 1) * KEPT_EVERY,
            n_epochs=1,
            batch_size=4 * self.episodes.envs,
            use_sde=True,
            rollout_buffer_class=set_ppo.PackedRolloutBuffer,
            rollout_buffer_kwargs={"every": KEPT_EVERY},
            policy_kwargs=layers | arguments.pop("policy_kwargs", {}),
            **arguments,
        )

    def _networks(self) -> list[Iterable[torch.nn.Module]]:
        return [self.policy.job_net, self.policy.queue_net]

    def _arguments(self) -> dict[str, Any]:
        """Those of `PPO` that depend on the kind of machine."""
        episodes, settings = self.episodes, self.settings
        # A family's draws take the scenario's place.
        self._make_twins(vector.SpeedScalingVectorEnv, scenario=episodes.scenario or "bursty")
        is_shaped = settings.shaping and settings.clairvoyant
        env = FitToSlot(self._twins, self._fitted_slot) if self._fitted_slot else self._twins
        reads = self._start.queue_layers[0][0].shape[1] if self._start else QUEUE_FEATURES
        rollout = episodes.steps // (episodes.envs * UPDATES)
        return {
            "policy": set_ppo.SetPolicy,
            "env": set_ppo.DrainShaping(env) if is_shaped else env,
            "n_steps": min(max(rollout, SHORTEST_ROLLOUT), self.longest_rollout),
            "policy_kwargs": {"queue_features": reads},
            "clip_range": 0.6,  # the ratio is of a whole queue's shares, and so moves far
        }

    def _make_twins(self, kind: type[vector.NativeVectorEnv], **own: Any) -> None:
        episodes = self.episodes
        arguments: Any = self.settings.keywords() | {"max_jobs": episodes.places()} | own
        native = kind(episodes.envs, threads=1, autoreset_mode="Disabled", **arguments)
        self._twins = set_ppo.Twins(native, math.gcd(episodes.envs, self.twins), episodes.draw)

    def _set_noise(self, noise: float) -> None:
        self.policy.noise = noise

    def _learn(self, noise: float, rng: np.random.Generator) -> int:
        if not self.model.num_timesteps:  # so that a resumed run does not replay its first episodes
            self._twins.seed(int(rng.integers(2**62)))
        return self._roll_out_and_learn(set_ppo.TwinBaseline(horizon=2.0))


class FineSetLearner(SetLearner):
    """Fresh noise refines a trained split, but unlearns waiting, so every third update holds it."""

    twins, longest_rollout = 4, 1024

    def _set_noise(self, noise: float) -> None:
        self.model.use_sde = is_held = self.updates % 3 == 0
        cast(Any, self.model.rollout_buffer).every = KEPT_EVERY if is_held else 1
        self.policy.noise, self.policy.held_noise = noise * (1 if is_held else 1.4), None


class CurveSetLearner(SetLearner):
    """The same on `SpeedScalingCluster-v0`, where the network bids and the market shares out."""

    noise = (0.45, 0.25)

    def _arguments(self) -> dict[str, Any]:
        episodes, settings = self.episodes, self.settings
        shaping, sees_sizes = settings.shaping, settings.clairvoyant
        own = {"scenario": episodes.scenario} if episodes.scenario else {"max_points": MOST_POINTS}
        shows_sizes = sees_sizes or shaping
        self._make_twins(vector.SpeedScalingClusterVectorEnv, clairvoyant=shows_sizes, **own)
        return {
            "policy": set_ppo.BidPolicy,
            "env": set_ppo.Bidding(self._twins, shaping, not sees_sizes, self._fitted_slot),
            "n_steps": min(CURVE_ROLLOUT, math.ceil(episodes.steps / episodes.envs)),
            "clip_range": 0.4,
        }


LEARNERS: dict[str, type[Learner]] = {
    "compact": CompactLearner,
    "per-job": PerJobLearner,
    "set": SetLearner,
    ON_CURVES: CurveSetLearner,
}
FINE_LEARNERS = LEARNERS | {"set": FineSetLearner}
