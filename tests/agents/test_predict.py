"""A faulty observation is refused by name, whichever kind of agent reads it."""

import gymnasium as gym
import numpy as np
import pytest

from speedgym import Queue, agents

KEYS = ["active", "attained", "age", "alpha", "weight", "remaining", "system"]
READERS = {
    "a rule": agents.make("hesrpt").predict,
    "a network": agents.make("ppo").predict,
    "a function": agents.make(lambda queue: 1 / queue.remaining).predict,
    "the queue": Queue.from_observation,
}
FAULTS = {
    "short": lambda values: values[..., :-1],
    "a number": lambda values: 1.0,
    "text": lambda values: "many",
    "nan": lambda values: np.where(np.arange(values.shape[-1]) == 0, np.nan, values),
    "inf": lambda values: np.where(np.arange(values.shape[-1]) == 0, np.inf, values),
}


@pytest.fixture(scope="module", params=["one", "batch"])
def observation(request):
    batch, _ = gym.make_vec("SpeedScaling-v0", 3).reset(seed=0)
    return batch if request.param == "batch" else {key: batch[key][0] for key in batch}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_array_is_named(observation, reader, fault):
    for key in KEYS:
        with pytest.raises(ValueError, match=f"'{key}'"):
            READERS[reader](observation | {key: FAULTS[fault](observation[key])})


@pytest.mark.parametrize("reader", READERS)
def test_a_missing_key_is_named(observation, reader):
    can_do_without_sizes = reader in ("a network", "the queue")
    for key in set(KEYS) - ({"remaining"} if can_do_without_sizes else set()):
        with pytest.raises(ValueError, match=f"'{key}'"):
            READERS[reader]({other: observation[other] for other in KEYS if other != key})


def test_padding_may_hold_anything(observation):
    padded = observation | {"age": np.where(observation["active"] > 0, observation["age"], np.nan)}
    assert np.array_equal(READERS["a network"](padded)[0], READERS["a network"](observation)[0])
