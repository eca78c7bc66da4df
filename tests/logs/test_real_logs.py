"""Logs of real machines, which are not ours to ship; these tests skip without them."""

import json
import re

import pytest

import speedgym
from speedgym.cli.main import main


def columns_of(traces, name):
    """The two logs without a header have their sacct --format in the notes beside them."""
    notes = (traces / "SOURCES.md").read_text()
    return re.search(rf"`{name}`: no header.*?--format=(\S+)", notes, re.DOTALL)[1]


def assert_holds(found, expected):
    for name, value in expected.items():
        if isinstance(value, dict):
            assert_holds(found[name], value)
        else:
            is_fraction = isinstance(value, float)
            assert found[name] == (pytest.approx(value, abs=1e-3) if is_fraction else value), name


def test_every_log_gives_its_known_figures(traces, expected_figures, capsys):
    assert len(expected_figures) == 10
    for name, expected in expected_figures.items():
        flags = ["--columns", columns_of(traces, name)] if "noheader" in name else []
        assert main(["trace", str(traces / name), "--json", *flags]) == 0
        found = json.loads(capsys.readouterr().out)
        assert_holds(found, expected)
        assert found["usable"] + sum(rows["count"] for rows in found["left_out"]) == found["rows"]


def test_the_budget_is_the_stated_machine_or_else_the_widest_job(traces):
    for name, budget in ("kth_sp2_1996.swf", 100), ("msft_itp_cluster02.csv", 64):
        assert speedgym.scenario(traces / name).problem == speedgym.Problem(1.25, budget, 0)


def test_every_log_runs_through_the_benchmark(traces, expected_figures, capsys):
    for name in expected_figures:
        flags = ["--columns", columns_of(traces, name)] if "noheader" in name else []
        flags += ["--agents", "equi", "--no-reference", "--json"]
        assert main(["benchmark", "--trace", str(traces / name), *flags]) == 0
        (row,) = json.loads(capsys.readouterr().out)["results"]
        assert row["cost"] == pytest.approx(row["flow_time"]) and row["cost"] > 0
