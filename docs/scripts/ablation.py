"""What each part of `train.py --policy set` adds. It prints the table of docs/training.md.

python -m docs.scripts.ablation
"""

import functools
import tempfile
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import torch
import tyro
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import speedgym
from agents import plain_ppo
from speedgym.agents.set_ppo import PackedRolloutBuffer, SetPolicy
from speedgym.envs.sb3 import SB3VecEnv
from speedgym.workloads.seeds import training_seeds

ENVS = 256
PLAIN_SLOWNESS = 20  # plain PPO is slow, and gets so many times fewer steps


def plain(scenario: str, steps: int, seed: int) -> PPO:
    return plain_ppo.train("rescaled", steps // PLAIN_SLOWNESS, seed, scenario)


def with_a_critic(scenario: str, steps: int, seed: int) -> Any:
    """The set policy with the recipe's updates, on PPO's own advantages."""
    envs = SB3VecEnv(gym.make_vec("SpeedScaling-v0", ENVS, scenario=scenario, threads=1))
    model = PPO(
        SetPolicy,  # type: ignore[arg-type]
        VecNormalize(envs, norm_obs=False),
        learning_rate=lambda to_come: 2e-3 * max(to_come, 0),
        n_steps=128,
        batch_size=4 * ENVS,
        n_epochs=1,
        clip_range=0.6,
        rollout_buffer_class=PackedRolloutBuffer,
        seed=seed,
        device="cpu",
    )
    envs.seed(training_seeds(seed)[0])
    policy = model.learn(steps).policy
    assert isinstance(policy, SetPolicy)
    return policy.agent()


def with_twins(scenario: str, steps: int, seed: int, shaping: bool) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        return speedgym.train(
            folder, policy="set", scenario=scenario, steps=steps, seed=seed, shaping=shaping
        )


PARTS: dict[str, Callable[[str, int, int], Any]] = {
    "plain PPO, behind `RescaleAction`": plain,
    "the set policy, with a critic": with_a_critic,
    "and twins with held noise, in place of the critic": functools.partial(
        with_twins, shaping=False
    ),
    "and shaping": functools.partial(with_twins, shaping=True),
}


def main(
    scenarios: tuple[str, ...] = ("bursty", "mixed"),
    steps: int = 2_000_000,
    seed: int = 0,
    episodes: int = 200,
) -> dict[str, list[float]]:
    """Train with more and more of the recipe, and print each cost over EQUI's.

    Args:
        scenarios: a column for each.
        steps: of training.
        seed: of training.
        episodes: of evaluation.
    """
    torch.set_num_threads(1)
    print(f"| learner | {' | '.join(scenarios)} |\n|---{'|---' * len(scenarios)}|")
    table = {}
    for part, train in PARTS.items():
        table[part] = [_over_equi(train(name, steps, seed), name, episodes) for name in scenarios]
        print(f"| {part} | {' | '.join(f'{ratio:.3f}' for ratio in table[part])} |", flush=True)
    return table


def _over_equi(agent: Any, scenario: str, episodes: int) -> float:
    """In the env, where a policy that stalls pays for it and does not raise."""
    env = plain_ppo.make_env("rescaled" if isinstance(agent, PPO) else "raw", scenario)
    equi = plain_ppo.mean_cost(
        speedgym.agents.EQUI(), plain_ppo.make_env("raw", scenario), episodes
    )
    return plain_ppo.mean_cost(agent, env, episodes) / equi


if __name__ == "__main__":
    tyro.cli(main)
