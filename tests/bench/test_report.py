import base64
import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest

from speedgym import Problem, Scenario, agents
from speedgym.bench import BenchmarkResult, benchmark
from speedgym.bench.report import page
from speedgym.workloads import Generated, Poisson
from tests import browser

SCRIPT = "<script>console.error(1)</script>"
FILE = "<img src=x onerror=console.error(2)>.swf"
FORMULA = r"_$\frac{$ 名"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    def fails(queue):
        raise RuntimeError(SCRIPT)

    run = agents.make(lambda queue: np.ones(len(queue)))
    run.learned = True
    run.curve = [
        {"steps": 1000 * at, "seconds": at, "cost": 9 - at, "rules": {"equi": 8}} for at in range(3)
    ]
    log = Scenario(Generated(Poisson(3), count=10), Problem(), FILE, notes=(SCRIPT,))
    named = {SCRIPT: "equi", FORMULA: agents.Group([run, run]), "broken": fails}
    result = benchmark(log, named, 3, power_budget=[1, 2], effort=0.1)
    result = dataclasses.replace(
        result, settings=dataclasses.replace(result.settings, command=f"speedgym {SCRIPT}")
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "MOST_DRAWN_POINTS", 1)
        return result.write_report(tmp_path_factory.mktemp("report"))


def plots(html):
    images = re.findall(r'base64,([^"]+)" alt="Plot: ([^"]+)"', html)
    return {title: base64.b64decode(source).decode() for source, title in images}


def test_the_report_has_every_plot_with_labelled_axes(report):
    labels = {
        "Cost of an episode, by power budget": ("power budget", "cost of an episode"),
        "Cost ratio to the baseline, by power budget": ("power budget", "cost ratio"),
        "Mean flow time of a job, by power budget": ("power budget", "mean flow time"),
        "Energy of an episode, by power budget": ("power budget", "energy"),
        "Cost against the baseline": ("cost ratio to", "agent"),
        "Distance from optimal": ("cost above optimal", "agent"),
        "Flow time against energy": ("energy of an episode", "mean flow time"),
        "Flow-time distribution": ("flow time", "jobs that took longer"),
        "Power over time": ("time", "total power"),
        f"How {FORMULA} learned": ("training steps", "mean validation cost"),
    }
    drawn = plots(report.read_text(encoding="utf-8"))
    assert list(drawn) == list(labels)
    for title, svg in drawn.items():
        assert all(f">{label}" in svg for label in labels[title]), title
        assert FORMULA in svg, title
        assert "<script" not in svg


def test_a_groups_learning_curve_has_a_band(report):
    svg = plots(report.read_text(encoding="utf-8"))[f"How {FORMULA} learned"]
    assert "PolyCollection" in svg


def test_the_json_and_csv_stand_beside_the_page(report):
    assert len(BenchmarkResult.load(report.parent).results) == 6
    assert len((report.parent / "result.csv").read_text(encoding="utf-8").splitlines()) == 7


def test_a_result_in_which_every_agent_failed_still_has_a_report(tmp_path):
    result = benchmark("batch", lambda queue: 1 / 0, 2, alpha=[1, 2], reference=False)
    assert "ZeroDivisionError" in result.write_report(tmp_path).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if browser.CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with browser.new_tab(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.mark.parametrize("width", [1280, 360])
def test_in_chromium_the_page_is_quiet_self_contained_and_shows_names_as_text(tab, report, width):
    tab.open(report, width)
    text = tab.evaluate("document.body.innerText")
    for shown in FILE, f"{FORMULA} (learned, 2 runs)", f"RuntimeError: {SCRIPT}", "above optimal":
        assert shown in text
    assert SCRIPT in tab.evaluate("[...document.querySelectorAll('th')].map(th => th.innerText)")
    assert tab.evaluate("document.scripts.length") == 0
    assert tab.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 10
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    assert tab.complaints == []
    assert tab.fetched == [report.as_uri()]


def test_the_browser_would_notice_a_script_and_a_fetch(tab, tmp_path):
    (tmp_path / "bad.html").write_text(f"{SCRIPT}<img src='missing.png'>")
    tab.open(tmp_path / "bad.html", 800)
    assert tab.evaluate("document.scripts.length") == 1
    assert tab.complaints
    assert Path(tab.fetched[-1]).name == "missing.png"
