"""Stable-Baselines3's PPO with its default settings, held against EQUI.

python -m agents.plain_ppo --env compact
"""

import statistics
from typing import Any, Literal

import gymnasium as gym
import numpy as np
import torch
import tyro
from stable_baselines3 import PPO

import speedgym
from speedgym.workloads.seeds import training_seeds

EnvName = Literal["compact", "raw", "rescaled"]


def make_env(name: EnvName, scenario: str = "bursty") -> gym.Env[Any, Any]:
    env = gym.make(
        "SpeedScalingCompact-v0" if name == "compact" else "SpeedScaling-v0", scenario=scenario
    )
    if name == "rescaled":
        return gym.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))
    return env


def train(name: EnvName, steps: int, seed: int, scenario: str = "bursty") -> PPO:
    policy = "MlpPolicy" if name == "compact" else "MultiInputPolicy"
    model = PPO(policy, make_env(name, scenario), seed=seed)
    assert model.env is not None
    model.env.seed(training_seeds(seed)[0])  # small seeds are kept for evaluation
    return model.learn(steps)


def mean_cost(agent: Any, env: gym.Env[Any, Any], episodes: int) -> float:
    """Played in the env, where a policy that stalls pays for it and does not raise."""
    costs = []
    for seed in range(episodes):
        observation, info = env.reset(seed=seed)
        while "cost" not in info:
            observation, _, _, _, info = env.step(agent.predict(observation, deterministic=True)[0])
        costs.append(info["cost"])
    return statistics.fmean(costs)


def main(
    env: EnvName = "compact", steps: int = 100_000, seed: int = 0, episodes: int = 200
) -> float:
    """Train on `bursty`, and print the cost over EQUI's.

    Args:
        env: SpeedScalingCompact-v0, SpeedScaling-v0, or the latter behind RescaleAction.
        steps: of training.
        seed: of training.
        episodes: of evaluation.
    """
    torch.set_num_threads(1)
    learned = mean_cost(train(env, steps, seed), make_env(env), episodes)
    ratio = learned / mean_cost(speedgym.agents.EQUI(), make_env("raw"), episodes)
    print(f"{env}: cost {learned:.1f}, {ratio:.3f} times EQUI's")
    return ratio


if __name__ == "__main__":
    tyro.cli(main)
