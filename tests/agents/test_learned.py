import io
import re
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from docs.scripts.other_shapes import small_instances, steady_streams
from speedgym import Jobs, Piecewise, Problem, Queue, agents, record, scenario, simulate
from speedgym.agents.learned.network import forward, pack
from speedgym.agents.learned.policy import SHIPPED_FILES
from speedgym.agents.training.adjoint import work_values
from speedgym.agents.training.episodes import TrainingEpisodes
from speedgym.agents.training.learners import LEARNERS
from speedgym.agents.training.settings import TrainSettings
from speedgym.workloads import Generated, Poisson, Scenario
from tests import strategies

DOCS = Path(__file__).parents[2] / "docs"
ADJOINT, PPO = agents.make("adjoint"), agents.make("ppo")
each_shipped = pytest.mark.parametrize("agent", [ADJOINT, PPO], ids=lambda agent: agent.name)
PER_JOB = "remaining", "attained", "age", "alpha", "weight"


def random_queue(seed, count):
    rng = np.random.default_rng(seed)
    return {
        "remaining": rng.lognormal(0, 2, count),
        "attained": rng.exponential(1, count) * (rng.random(count) < 0.7),
        "age": rng.exponential(3, count),
        "alpha": rng.choice([1.1, 1.5, 3], count) if seed % 2 else np.full(count, 1.4),
        "weight": rng.lognormal(0, seed % 3, count),
        "power_budget": 4.0,
        "energy_weight": float(seed % 5),
        "next_power_budget": 9.0,
        "next_energy_weight": 0.3,
        "time_to_change": 1.0,
        "arrival_rate": 3.0,
    }


def shares(agent, fields, clairvoyant):
    return agent(Queue(**fields | ({} if clairvoyant else {"remaining": None})))


@each_shipped
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 9, 150]), st.booleans())
def test_units_do_not_matter(agent, seed, count, clairvoyant):
    fields = random_queue(seed, count)
    time, power, money = 10 ** np.random.default_rng(seed).uniform(-6, 6, 3)
    work, price = time * power ** (1 / fields["alpha"]), money / power
    factors = {"remaining": work, "attained": work, "age": time, "alpha": 1, "weight": money}
    factors |= {"power_budget": power, "next_power_budget": power, "time_to_change": time}
    factors |= {"energy_weight": price, "next_energy_weight": price, "arrival_rate": 1 / time}
    rescaled = {name: value * factors[name] for name, value in fields.items()}
    assert shares(agent, rescaled, clairvoyant) == pytest.approx(
        shares(agent, fields, clairvoyant), abs=1e-9
    )


@each_shipped
@given(st.integers(0, 10**6), st.sampled_from([2, 9, 3000]), st.booleans())
def test_order_does_not_matter(agent, seed, count, clairvoyant):
    fields, order = random_queue(seed, count), np.random.default_rng(seed).permutation(count)
    shuffled = fields | {name: fields[name][order] for name in PER_JOB}
    expected = shares(agent, fields, clairvoyant)[order]
    assert shares(agent, shuffled, clairvoyant) == pytest.approx(expected, abs=1e-9)
    assert 0 < expected.sum() <= 1 + 1e-12


@each_shipped
@given(strategies.jobs(), strategies.problems(), st.sampled_from([1e-6, 1, 1e4]))
def test_it_finishes_any_jobs_at_a_sane_cost(agent, jobs, problem, scale):
    jobs = Jobs(jobs.arrival, jobs.size * scale, jobs.alpha, jobs.weight)
    equi = simulate(agents.EQUI(), jobs, problem).cost
    for clairvoyant in True, False:
        assert simulate(agent, jobs, problem, clairvoyant=clairvoyant).cost < 2 * equi


@pytest.mark.parametrize(
    ("agent", "alpha"), [(ADJOINT, 1), (ADJOINT, 1.001), (ADJOINT, 1.2), (PPO, 1.05), (PPO, 1.2)]
)
@pytest.mark.parametrize("clairvoyant", [True, False])
def test_it_waits_for_cheap_energy_only_as_long_as_that_pays(agent, alpha, clairvoyant):
    for price in Piecewise([0, 1], [10, 0.1], 2), Piecewise([0, 10], [1, 0], 20):
        chosen = Scenario(Generated(Poisson(2), count=100), Problem(alpha, 10, price))
        assert over_equi(agent, chosen, clairvoyant=clairvoyant) < 1.1


def over_equi(agent, chosen, **options):
    own, equi = (
        sum(simulate(one, chosen.sample(at), chosen.problem, **options).cost for at in range(10))
        for one in (agent, agents.EQUI())
    )
    return own / equi


def test_at_alpha_1_ppo_waits_for_energy_that_is_a_hundred_times_cheaper():
    problem = Problem(1, 10, Piecewise([0, 1], [10, 0.1], 2))
    assert over_equi(PPO, Scenario(Generated(Poisson(2), count=100), problem)) < 0.8


def test_in_a_long_stream_it_is_nearer_to_equi_than_to_hesrpt():
    problem = Problem(1.5, 1, 0)
    jobs = Scenario(Generated(Poisson(3), count=20_000), problem).sample(0)
    equi, own, hesrpt = (
        simulate(agent, jobs, problem).cost for agent in (agents.EQUI(), ADJOINT, agents.HeSRPT())
    )
    assert own < (2 * equi + hesrpt) / 3


def test_set_ppo_keeps_up_with_equi_in_a_steady_stream():
    for stream in steady_streams():
        episodes = [(stream.sample(seed), stream.problem) for seed in range(5)]
        own, equi = (
            sum(simulate(agent, *episode).cost for episode in episodes)
            for agent in (PPO, agents.EQUI())
        )
        assert own < 1.03 * equi


@pytest.mark.parametrize("seed", [1, 2])
def test_set_ppo_is_never_far_behind_the_papers_rules_on_a_small_instance(seed):
    rules = [agents.make(name) for name in agents.PAPER_AGENTS]
    for instance in small_instances(300, seed):
        best = min(simulate(rule, *instance).cost for rule in rules)
        assert simulate(PPO, *instance).cost < 1.25 * best


@pytest.mark.parametrize("clairvoyant", [True, False])
def test_set_ppo_ignores_a_change_in_a_budget_that_never_binds(clairvoyant):
    alpha, price = 1.05, 100
    power = 1 / (price * (alpha - 1))  # where (1 + price * power) / speed is least
    optimum = (1 + price * power) / power ** (1 / alpha)
    changing, fixed = (
        simulate(PPO, Jobs([0], [1]), Problem(alpha, budget, price), clairvoyant=clairvoyant)
        for budget in (Piecewise([0, 1], [1000, 2000], 2), 1000)
    )
    assert changing.cost == pytest.approx(optimum, rel=0.05)
    assert changing.cost == pytest.approx(fixed.cost, rel=0.02)


@each_shipped
def test_it_decides_alike_within_an_episode_and_afresh_at_every_length(agent):
    jobs = Jobs(np.zeros(120), np.random.default_rng(0).lognormal(size=120))
    played = record(agent, jobs, Problem(1.5, 4, 1))
    for step in range(len(played)):
        assert 4 * agent(played.queue(step)) == pytest.approx(played.power(step), abs=1e-9)


@each_shipped
def test_the_second_network_never_reads_a_size(agent):
    blind = agents.make(SHIPPED_FILES[agent.name][1])
    fields = random_queue(1, 20)
    assert blind(Queue(**fields)).tolist() == shares(agent, fields, clairvoyant=False).tolist()


@pytest.mark.parametrize("kind", ["per-job", "compact"])
def test_the_plain_network_equals_the_torch_one(kind):
    start = ADJOINT.weights if kind == "per-job" else None
    learner = LEARNERS[kind](TrainingEpisodes(TrainSettings(envs=2).completed(kind)), start)
    policy = learner.model.policy
    inputs = torch.randn(37, *policy.observation_space.shape, generator=torch.manual_seed(0))
    expected = policy.get_distribution(inputs).mode().detach().numpy().T
    outputs = np.empty(expected.shape)
    forward(pack(learner.weights().layers), inputs.numpy().T.astype(float, order="C"), outputs)
    assert np.abs(expected).max() > 1e-3
    assert outputs == pytest.approx(expected, rel=1e-4, abs=1e-5 * float(np.abs(expected).max()))


@pytest.mark.parametrize("name", ["equi", "lcfs:0.5"])
def test_a_jobs_value_is_the_derivative_of_the_cost_by_its_size(name):
    # These rules never look at a size, so the derivative is exact.
    rng, agent = np.random.default_rng(0), agents.make(name)
    jobs = Jobs(
        rng.uniform(0, 8, 12), rng.exponential(1, 12), rng.uniform(1, 3, 12), rng.random(12)
    )
    problem = Problem(2, Piecewise([0, 1], [4, 1], period=3), Piecewise([0, 2.5], [1, 3]))

    def cost(change):
        return simulate(
            agent, Jobs(jobs.arrival, jobs.size + change, jobs.alpha, jobs.weight), problem
        ).cost

    slopes = [(cost(step) - cost(-step)) / 2e-6 for step in 1e-6 * np.eye(12)]
    assert work_values(record(agent, jobs, problem)) == pytest.approx(slopes, rel=1e-6)


@pytest.mark.parametrize("name", ["bursty", "peak-hours"])
def test_the_shipped_weights_give_the_documented_score(name):
    row = re.search(rf"^\| `{name}` \| (.*)", (DOCS / "policy.md").read_text(), re.M)[1]
    chosen = scenario(name)
    for agent, cell in zip((PPO, ADJOINT), row.split("|"), strict=False):
        costs = [simulate(agent, chosen.sample(seed), chosen.problem).cost for seed in range(200)]
        assert np.mean(costs) == pytest.approx(float(cell.split()[0]), abs=0.006)


def test_the_shipped_weights_are_small():
    assert sum(file.stat().st_size for files in SHIPPED_FILES.values() for file in files) < 1e6


SHIPPED = SHIPPED_FILES["adjoint"][0]


def resaved(file=SHIPPED, **changes):
    content = io.BytesIO()
    np.savez(content, **dict(np.load(file)) | changes)
    return content.getvalue()


def flipped(at):
    content = bytearray(SHIPPED.read_bytes())
    content[at] ^= 0xFF
    return bytes(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "damaged or cut off"),
        (lambda: SHIPPED.read_bytes()[:9000], "damaged or cut off"),
        (lambda: flipped(5000), "damaged or cut off"),
        (lambda: resaved(version=5), "version 5.*upgrade speedgym"),
        (lambda: resaved(weights_1=np.zeros((3, 3))), "layer 1 has the wrong shape"),
        (lambda: resaved(SHIPPED_FILES["ppo"][0], queue_biases_1=[1.0]), "queue_layer 1"),
        (lambda: resaved(biases_0=np.full(64, np.nan)), "not finite"),
        (lambda: resaved(kind=np.array([print], object)), "damaged"),
    ],
)
def test_a_bad_policy_file_gets_a_clear_error(content, cause, tmp_path):
    (tmp_path / "policy.npz").write_bytes(content())
    with pytest.raises(ValueError, match=f"policy.npz: .*{cause}"):
        agents.make(tmp_path)
