"""Stable-Baselines3's PPO, set up for each kind of policy. This module needs the train extra."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper

from speedgym.agents.learned.bids import LARGEST_MOVE
from speedgym.agents.learned.features import FEATURES
from speedgym.agents.learned.policy import LearnedAgent
from speedgym.agents.learned.weights import Weights
from speedgym.agents.set_ppo.policy import plain_layers
from speedgym.agents.training import adjoint
from speedgym.agents.training.episodes import TrainingEpisodes
from speedgym.agents.training.learner import Learner, hidden_widths, load_layers
from speedgym.agents.training.set_learner import CurveSetLearner, SetLearner
from speedgym.envs.compact import typical_job_cost
from speedgym.envs.sb3 import SB3VecEnv
from speedgym.envs.settings import read_settings
from speedgym.envs.vector import SpeedScalingCompactVectorEnv
from speedgym.model.trajectory import record
from speedgym.workloads.seeds import training_seeds


class _MlpLearner(Learner):
    """A learner whose policy is Stable-Baselines3's own `MlpPolicy`."""

    hidden: tuple[int, ...]

    def __init__(self, episodes: TrainingEpisodes, start: Weights | None) -> None:
        if start is not None:
            self.hidden = tuple(hidden_widths(start.layers))
        super().__init__(episodes, start)
        self.model.policy.log_std.requires_grad_(False)
        if start is not None:
            load_layers(self._actor(), start.layers)

    def weights(self) -> Weights:
        layers = plain_layers(self._actor())
        return Weights(self.episodes.policy, self.episodes.settings.clairvoyant, layers)

    def _actor(self) -> list[torch.nn.Module]:
        return [*self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net]

    def _set_noise(self, noise: float) -> None:
        self.model.policy.log_std.fill_(math.log(noise))

    def _ppo(self, env: Any, critic: list[int], **settings: Any) -> PPO:
        network = {"net_arch": {"pi": list(self.hidden), "vf": critic}}
        return PPO(
            "MlpPolicy",
            env,
            gamma=1.0,  # so that the return is the cost
            seed=self.episodes.settings.seed,
            device="cpu",
            policy_kwargs=network | {"activation_fn": torch.nn.ReLU},
            **settings,
        )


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

    hidden = (64, 64)
    noise = (0.25, 0.05)
    rollout_steps = 64
    # The policy has no cap on the queue in a benchmark, so it has next to none here.
    max_jobs = 8192

    def _new_model(self, start: Weights | None) -> PPO:
        episodes, settings = self.episodes, self.episodes.settings
        arguments: dict[str, Any] = {
            "scenario": episodes.scenario,
            "clairvoyant": settings.clairvoyant,
        }
        arguments |= {"slot": settings.slot, "max_hold": settings.max_hold}
        native = SpeedScalingCompactVectorEnv(
            episodes.envs, threads=1, max_jobs=self.max_jobs, **arguments
        )
        envs: Any = SB3VecEnv(native)
        if not settings.clairvoyant:  # the reward is the raw cost, in any units
            envs = _ScaledReward(envs, 10 * typical_job_cost(read_settings(**arguments)))
        self._has_begun = False
        frames = episodes.envs * self.rollout_steps
        return self._ppo(
            envs,
            critic=[32, 32],
            n_steps=self.rollout_steps,
            batch_size=frames // 8,
            n_epochs=2,
            gae_lambda=0.99,
        )

    def _learn(self, noise: float, rng: np.random.Generator) -> int:
        envs, before = self.model.get_env(), self.model.num_timesteps
        assert envs is not None
        if not self._has_begun:
            # PPO seeded the envs with small numbers, which belong to evaluation.
            envs.seed(
                training_seeds(self.episodes.settings.seed)[self.updates * self.episodes.envs]
            )
            self._has_begun = True
        self.model.learn(1, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        return self.model.num_timesteps - before


class PerJobLearner(_MlpLearner):
    """PPO in which each job's bid is one sample, with the advantage that `credit` gives it."""

    hidden = (64, 64)
    noise = (0.2, 0.04)
    decisions_per_episode = 32

    def _new_model(self, start: Weights | None) -> PPO:
        samples = self.episodes.envs * self.decisions_per_episode * adjoint.JOBS_PER_DECISION
        model = self._ppo(
            None,
            critic=[],
            n_steps=1,
            batch_size=samples // 2,
            n_epochs=1,
            vf_coef=0.0,
            _init_setup_model=False,
        )
        model.observation_space = gym.spaces.Box(-np.inf, np.inf, (FEATURES,), np.float32)
        model.action_space = gym.spaces.Box(-LARGEST_MOVE, LARGEST_MOVE, (1,), np.float32)
        model.n_envs = samples
        model._setup_model()
        return model

    def _learn(self, noise: float, rng: np.random.Generator) -> int:
        agent, settings = LearnedAgent(self.weights()), self.episodes.settings
        timing = None, settings.max_hold, settings.clairvoyant
        drawn = [self.episodes.draw(rng) for _ in range(self.episodes.envs)]
        runs = [record(agent, jobs, problem, *timing) for jobs, problem in drawn]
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
            distribution = self.model.policy.get_distribution(torch.as_tensor(features))
            log_probabilities = distribution.log_prob(torch.as_tensor(actions))
        buffer, nothing = self.model.rollout_buffer, np.zeros(len(samples), np.float32)
        buffer.reset()
        buffer.add(features, actions, nothing, nothing, torch.as_tensor(nothing), log_probabilities)
        buffer.advantages[0] = samples[:, adjoint.ADVANTAGE]


LEARNERS: dict[str, type[Learner]] = {
    "compact": CompactLearner,
    "per-job": PerJobLearner,
    "set": SetLearner,
}


def new_learner(episodes: TrainingEpisodes, start: Weights | None) -> Learner:
    kind = CurveSetLearner if episodes.has_curves else LEARNERS[episodes.policy]
    return kind(episodes, start)
