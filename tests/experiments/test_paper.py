import json

import numpy as np
import pytest
from PIL import Image

from speedgym.cli.main import main
from speedgym.experiments import paper


@pytest.mark.parametrize("original", paper.ORIGINALS[1:], ids=lambda each: str(each.number))
def test_the_fit_gives_the_plotted_bars_within_two_percent(original):
    # An episode with exactly the mean arrivals and the mean size stands in for the mean of many.
    setting, rng = original.fitted, np.random.default_rng(0)
    arrival = np.repeat(np.arange(setting.slots), paper.JOBS_PER_SLOT)
    quantiles = -np.log((np.arange(len(arrival)) + 0.5) / len(arrival))
    jobs = paper.Jobs(arrival, rng.permutation(quantiles) * setting.mean_size)
    for (alpha, agent), plotted in original.plotted.items():
        assert setting.mean_flow_time(agent, alpha, jobs) == pytest.approx(plotted, rel=0.02)


@pytest.fixture
def small_figures(monkeypatch):
    """The paper's figures, with its long settings cut short."""
    short = paper.Setting(400, 5)
    originals = [
        paper.Original(each.number, paper.Setting(20), short, each.plotted)
        for each in paper.ORIGINALS
    ]
    monkeypatch.setattr(paper, "ORIGINALS", (originals[0], originals[1]))


def test_as_stated_equi_beats_hesrpt_and_both_are_far_below_the_plot():
    setting = paper.ORIGINALS[1].stated
    jobs = setting.sample(0)
    heights = [setting.mean_flow_time(agent, 2, jobs) for agent in ("equi", "hesrpt")]
    assert heights == pytest.approx([8.9, 10.3], rel=0.04)


def test_the_command_gives_json_and_a_plot(small_figures, tmp_path, capsys):
    assert main(["paper", "--episodes", "3", "--json", "--out", str(tmp_path / "a.png")]) == 0
    document = json.loads(capsys.readouterr().out)
    for bar in document["figures"][0]["bars"][::2]:  # EQUI on a batch, which theory gives
        assert bar["stated"] == pytest.approx(20 * bar["alpha"] / (bar["alpha"] + 1), rel=0.06)
        assert 0 < bar["stated_error"] < 1
    assert document["guarantees"][0]["lcfs_bound_at_one_sixth"] is None
    assert Image.open(tmp_path / "a.png").format == "PNG"


def test_the_tables_say_whose_the_fit_is(small_figures, tmp_path, capsys):
    assert main(["paper", "--episodes", "1", "--out", str(tmp_path / "a.svg")]) == 0
    text = " ".join(capsys.readouterr().out.split())
    for words in "does not give the numbers", "fitted setting is ours", "1287", "none proved":
        assert words in text


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--out", "a.txt"], "ends in .png"), (["--episodes", "0"], "episodes")]
)
def test_bad_flags_are_refused_before_the_work(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["paper", *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
