import json

import gymnasium as gym
import numpy as np
import pytest

from speedgym import Jobs, Problem, Scenario, agents, benchmark, simulate
from speedgym.agents import from_batch
from speedgym.agents.env_agent import BatchAgent
from speedgym.cli.main import main
from speedgym.envs import RoundToCurves
from speedgym.workloads import Generated, Poisson, Replay

SMALL = Scenario(Generated(Poisson(3), count=12), Problem(2, 4, 1), "small")
PLACES = 16

# On the whole budget these lone jobs take 1 and 3.
LONE_JOBS = Scenario(Replay([Jobs([0], [2]), Jobs([5], [6])]), Problem(2, 4, 0), "lone")


def by_age(observations):
    return observations["active"] * (0.1 + observations["age"] / 9)


def flat(observations):
    mixing = np.random.default_rng(0).random((observations.shape[1], PLACES))
    return 0.3 + 0.2 * np.sin(observations @ mixing / 30)


def compact(observations):
    return observations[:, 3:7] / 2


def make_env(kind, **options):
    env_id = "SpeedScalingCompact-v0" if kind == "compact" else "SpeedScaling-v0"
    env = gym.make(env_id, scenario=SMALL, max_jobs=PLACES, **options)
    return gym.wrappers.FlattenObservation(env) if kind == "flat" else env


def cost_in(env, decide, seed):
    observation, info = env.reset(seed=seed)
    while "cost" not in info:
        observation, *_, info = env.step(decide(observation))
    return info["cost"]


def one_row(agent, scenario=SMALL, episodes=None, **options):
    result = benchmark(scenario, agent, episodes, reference=False, **options)
    return result.results[0], result.notes


@pytest.mark.parametrize("options", [{}, {"slot": 0.5}, {"max_hold": 0.2, "clairvoyant": False}])
@pytest.mark.parametrize(("kind", "act"), [("dict", by_age), ("flat", flat), ("compact", compact)])
def test_a_network_costs_everywhere_what_it_costs_in_its_env(kind, act, options, monkeypatch):
    def decide(observation):
        if kind == "dict":
            return act({key: value[None] for key, value in observation.items()})[0]
        return act(observation[None])[0]

    monkeypatch.setattr(BatchAgent, "most_envs", 2)
    env, seeds = make_env(kind, **options), range(4, 7)
    expected = pytest.approx([cost_in(env, decide, seed) for seed in seeds], rel=1e-5)
    agent = from_batch(act, observation=kind, max_jobs=PLACES)
    row, notes = one_row(agent, episodes=3, seed=4, **options)
    assert (row.costs, row.learned, notes) == (expected, True, [])
    simulated = [simulate(agent, SMALL.sample(seed), SMALL.problem, **options) for seed in seeds]
    assert [outcome.cost for outcome in simulated] == expected
    for env in make_env(kind, **options), make_env("dict", **options):
        assert [cost_in(env, lambda seen: agent.predict(seen)[0], s) for s in seeds] == expected


def test_a_function_is_played_behind_its_wrapper():
    def act(observations):
        return observations["active"] / 200  # too little for any point of a curve

    def decide(observation):
        return act(observation)

    env = RoundToCurves(gym.make("SpeedScalingCluster-v0", scenario="capped"))
    row, _ = one_row(from_batch(act, wrapper=RoundToCurves), "capped", 2)
    assert row.costs == [cost_in(env, decide, seed) for seed in (0, 1)]
    assert row.forced_episodes == 0


def test_a_wrapper_may_make_the_action_discrete_but_cannot_choose_the_episode():
    class Pick(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.action_space = gym.spaces.Discrete(128)

        def reset(self, **_):
            return self.env.reset(options={"jobs": Jobs([0], [1e-3])})

        def step(self, action):
            return self.env.step(np.eye(128)[action])

    oldest = from_batch(lambda seen: seen["age"].argmax(axis=1), wrapper=Pick)
    assert one_row(oldest, LONE_JOBS)[0].costs == pytest.approx([1, 3])


def test_a_row_has_every_figure_that_the_same_rule_of_the_queue_has(tmp_path):
    log = Scenario(Replay([SMALL.sample(0), Jobs([3, 0, 1], [1, 2, 4])]), Problem(2, 4, 1))
    played = {"batch": from_batch(by_age), "queue": lambda queue: 0.1 + queue.age / 9}
    result = benchmark(log, played, alpha=[1.5, 3], reference=False, per_job=True)
    for batch, queue in zip(result.results[::2], result.results[1::2], strict=True):
        for figure in "costs", "energy", "mean_flow_time", "p99_flow_time":
            assert getattr(batch, figure) == pytest.approx(getattr(queue, figure), rel=1e-5)
        drawn = batch.power_over_time, queue.power_over_time
        assert drawn[0].power == pytest.approx(drawn[1].power, abs=1e-3)
    result.write_jobs_csv(tmp_path / "jobs.csv")
    jobs = np.loadtxt(tmp_path / "jobs.csv", delimiter=",", skiprows=1, usecols=range(3, 9))
    assert jobs[:15] == pytest.approx(jobs[15:30], rel=1e-5)


def test_the_function_meets_whole_batches_and_no_empty_queue():
    def strict(observations):
        assert observations["active"].shape == (7, 128)
        return observations["active"] / observations["active"].sum(axis=1, keepdims=True)

    assert one_row(from_batch(strict), episodes=7)[0].error is None


def test_predict_hands_a_batch_over_whole():
    observations, _ = gym.make_vec("SpeedScaling-v0", 3).reset(seed=0)
    agent = from_batch(lambda seen: np.full((3, 128), 7.0))
    assert agent.predict(observations)[0].tolist() == np.ones((3, 128)).tolist()


def test_sizes_are_shown_only_where_both_sides_allow_it():
    def sizes_seen(observations):
        return observations["active"] / (1 if "remaining" in observations else 4)

    costs = [
        one_row(from_batch(sizes_seen, clairvoyant=own), LONE_JOBS, clairvoyant=known)[0].cost
        for own, known in [(None, True), (None, False), (False, True)]
    ]
    assert costs == pytest.approx([2, 4, 4])
    with pytest.raises(ValueError, match="sizes_seen needs the jobs' sizes"):
        one_row(from_batch(sizes_seen, clairvoyant=True), clairvoyant=False)


def test_jobs_beyond_max_jobs_wait_and_are_told_of():
    pair = Scenario(Replay([Jobs([0, 0], [2, 6]), Jobs([0], [2])]), Problem(2, 4, 0))
    agent = from_batch(lambda seen: seen["active"], "net", max_jobs=1)
    row, (note,) = one_row(agent, pair)
    assert (row.costs, row.overflowed_episodes) == (pytest.approx([1 + 4, 1]), 1)
    assert note.startswith("net: in 1 of 2 episodes more jobs were queued than its max_jobs")
    with pytest.warns(UserWarning, match="net sees only the oldest 1 jobs"):
        assert simulate(agent, pair.episode(0), pair.problem).cost == pytest.approx(5)


def test_a_stall_costs_what_the_env_charges_and_is_told_of():
    agent = from_batch(lambda seen: 1.0 * (seen["remaining"] > 2), "net")
    row, (note,) = one_row(agent, LONE_JOBS)
    assert (row.costs, row.forced_episodes) == (pytest.approx([2 * 1, 3]), 1)
    assert note.startswith("net: in 1 of 2 episodes it stalled")


def test_a_torch_network_may_keep_its_gradient_and_sample_its_actions():
    torch = pytest.importorskip("torch")
    scale = torch.ones(1, requires_grad=True)

    def sampling(observations):
        active = torch.as_tensor(observations["active"])
        return (scale * active * (0.1 + torch.rand_like(active))).bfloat16()

    first = one_row(from_batch(sampling), episodes=2)[0]
    torch.rand(1)
    before = torch.get_rng_state()
    assert first.error is None
    assert one_row(from_batch(sampling), episodes=2)[0] == first
    assert torch.equal(torch.get_rng_state(), before)


def test_any_array_that_numpy_can_read_will_do():
    class OnADevice:  # as those of JAX are
        def __array__(self, dtype=None, copy=None):
            return np.ones((2, 128), dtype)

    assert one_row(from_batch(lambda _: OnADevice()), LONE_JOBS)[0].costs == pytest.approx([1, 3])


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda seen: seen["active"][0], "shape (128,); return the actions alone, in shape (2, 1"),
        (lambda seen: (seen["active"], None), "returned a tuple"),
        (lambda seen: None, "returned a NoneType"),
        (lambda seen: seen["active"] * np.nan, "NaN action"),
        (lambda seen: seen["size"], "KeyError: 'size' (in <lambda>, line"),
    ],
)
def test_a_bad_answer_fails_its_row(act, cause):
    assert cause in one_row(from_batch(act), LONE_JOBS)[0].error


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"function": "net"}, "pass a function from a batch"),
        ({"function": agents.EQUI()}, "pass a function from a batch"),
        ({"observation": "box"}, "unknown observation 'box'.*flat"),
        ({"wrapper": "round"}, "pass a function from an env"),
        ({"max_jobs": 0}, "max_jobs is 0"),
        ({"clairvoyant": "no"}, "True, False or None"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        from_batch(**{"function": by_age} | arguments)


NETWORK_FILE = """
from speedgym import agents

@agents.from_batch
def even(observations):
    return observations["active"]

even.notes = ("It has never been trained.",)
both = agents.Group([even, "equi"])
"""


@pytest.fixture
def network_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.py").write_text(NETWORK_FILE)


def test_a_file_can_hold_a_network_and_a_group(network_file, capsys):
    flags = "--scenario batch --energy-weight 0 --episodes 2 --no-reference --json"
    assert main(f"benchmark --agents equi net.py:even net.py:both {flags}".split()) == 0
    _, even, both = json.loads(capsys.readouterr().out)["results"]
    assert (even["ratio"], even["forced_episodes"]) == (pytest.approx(1), 0)
    assert (both["agent"], len(both["runs"])) == ("net.py:both", 2)


@pytest.mark.parametrize(
    "command",
    [
        "benchmark --episodes 1 --no-reference --agents",
        "benchmark --episodes 1 --no-reference --json --agents",
        "render --jobs 2 --out one.png --agents",
        "worst-case --jobs 2 --effort 0.001 --agent",
    ],
)
def test_every_command_shows_an_agents_notes(network_file, capsys, command):
    assert main([*command.split(), "net.py:even"]) == 0
    out, err = capsys.readouterr()
    assert "It has never been trained." in (err if "--json" in command else out + err)
