import pickle
import subprocess
import sys

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest

from speedgym import Jobs, Problem, agents, benchmark, scenario, simulate
from speedgym.model.policy import CompiledPolicy
from speedgym.rules import families

RULE_FILE = """
from neighbour import WHOLE

def oldest_first(queue):
    return [WHOLE] + [0] * (len(queue) - 1)

class Counting:
    def reset(self):
        self.calls = 0

    def __call__(self, queue):
        self.calls += 1
        return oldest_first(queue)
"""


@pytest.fixture
def rule_file(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "neighbour", raising=False)
    (tmp_path / "neighbour.py").write_text("WHOLE = 1.0")
    (tmp_path / "mine.py").write_text(RULE_FILE)
    return tmp_path / "mine.py"


def test_names_give_the_papers_classes():
    assert isinstance(agents.make("equi"), agents.EQUI)
    assert isinstance(agents.make("hesrpt"), agents.HeSRPT)
    assert agents.make("lcfs:1/6").beta == 1 / 6
    assert [name for name in ("equi", "setf", "ppo") if agents.make(name).learned] == ["ppo"]


@pytest.mark.parametrize("name", ["hesrpt", "lcfs:0.5", "fcfs", "ppo"])
def test_a_batch_gets_what_each_env_gets_alone_and_padding_has_no_effect(name):
    agent, envs = agents.make(name), gym.make_vec("SpeedScaling-v0", 5, scenario="mixed")
    envs.reset(seed=0)
    for _ in range(30):
        batch, *_ = envs.step(np.ones((5, 128)))
    actions, _ = agent.predict(batch)
    assert actions in envs.action_space
    for env, action in enumerate(actions):
        alone = {key: value[env] for key, value in batch.items()}
        padded = {key: np.pad(value, (0, 50), constant_values=7) for key, value in alone.items()}
        padded |= {"active": np.pad(alone["active"], (0, 50)), "system": alone["system"]}
        in_python = agents.make(lambda queue: agent(queue))
        assert agent.predict(alone)[0].tolist() == action.tolist()
        assert agent.predict(padded)[0].tolist() == action.tolist() + [0] * 50
        assert in_python.predict(alone)[0].tolist() == action.tolist()


def test_a_rule_that_needs_sizes_says_so_in_the_env():
    observation, _ = gym.make("SpeedScaling-v0", clairvoyant=False).reset(seed=0)
    assert "remaining" not in observation
    with pytest.raises(ValueError, match="srpt needs the jobs' sizes"):
        agents.make("srpt").predict(observation)


def test_a_class_in_a_file_is_reset_before_each_episode(rule_file):
    agent = agents.make(f"{rule_file}:Counting")
    for _ in range(2):
        assert simulate(agent, Jobs([0, 0], [2, 4]), Problem(2, 4, 0)).cost == 1 + 3
        assert agent.policy.calls == 2


def test_a_policy_with_state_is_ready_for_predict(rule_file):
    observation, _ = gym.make("SpeedScaling-v0").reset(seed=0)
    assert agents.make(f"{rule_file}:Counting").predict(observation)[0][0] == 1


def test_a_benchmark_with_slots_says_whom_they_hurt():
    for slot, hurt in (None, []), (0.5, ["adjoint"]):
        result = benchmark("batch", ["equi", "adjoint"], 1, slot=slot, reference=False)
        assert [note.split()[0] for note in result.notes] == hurt


def test_a_users_policy_travels_without_its_files(rule_file):
    packed = cloudpickle.dumps(agents.make(f"{rule_file}:oldest_first"))
    for file in rule_file.parent.glob("*.py"):
        file.unlink()
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer)([0, 0]))"
    assert subprocess.check_output([sys.executable, "-c", program], input=packed) == b"[1.0, 0]\n"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("{file}:nothing", "no function 'nothing'. It has: oldest_first, Counting"),
        ("equi:1", "take a number; write equi alone"),
        ("{file}", "name the function too"),
        ("absent.py:rule", "absent.py: No such file"),
        ("no_such_module:rule", "No module named 'no_such_module'"),
        ("{file.parent}", "has no policy.npz"),
    ],
)
def test_a_name_that_leads_nowhere_says_why(rule_file, name, cause):
    with pytest.raises(ValueError, match=cause):
        agents.make(name.format(file=rule_file))


# The settings that a prototype's search found; for `batch`, the optimum.
@pytest.mark.parametrize(
    ("name", "rule", "numbers"),
    [
        ("batch", families.ghost_jobs, [0, 1, 1, 0]),
        ("mixed", families.ranked_values, [0, 1, 1, 0.3]),
        ("peak-hours", families.ghost_jobs, [8, 0.7, 16, 0]),
    ],
)
def test_tuned_is_as_good_as_the_best_known_settings(name, rule, numbers):
    chosen = scenario(name)
    tuned = pickle.loads(pickle.dumps(agents.make("tuned", scenario=name)))
    own, known, hesrpt = (
        sum(simulate(agent, chosen.sample(seed), chosen.problem).cost for seed in range(100))
        for agent in (tuned, CompiledPolicy("known", rule, numbers), agents.HeSRPT())
    )
    assert not tuned.learned
    assert own < known * 1.0001 < 0.96 * hesrpt
