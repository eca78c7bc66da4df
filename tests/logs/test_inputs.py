"""Made-up files in the layouts of real ones. `expected.json` has their right figures."""

import io
import json
from pathlib import Path

import pytest

from speedgym import load_trace, read_piecewise, what_if

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())
# Each error, and the options that it asks for. With None, the file has to be exported again.
REFUSED = {
    "duration-with-wait.csv": (
        "line 2: duration is '630'.*--start start_time --end end_time",
        {"start": "start_time", "end": "end_time"},
    ),
    "sacct-comma.csv": ("line 2: .*--parsable2, and without --delimiter", None),
    "sacct-relative.txt": ("line 2: .*Unset SLURM_TIME_FORMAT", None),
    "timelimit-minutes.csv": ("overrun.*--estimate-unit min", {"estimate_unit": "min"}),
    "price-bare-currency.csv": ("whole unit.*--price-unit", {"price_unit": "EUR/MWh"}),
    "price-market-time.csv": ("standard time.*--price-zone UTC.10", {"price_zone": "UTC+10"}),
}


def having(key):
    return [name for name, expected in EXPECTED.items() if key in expected]


def way_out(name, read):
    """The options that the file's refusal names, if it is refused."""
    if name not in REFUSED:
        return {}
    assert EXPECTED[name]["may_refuse"]
    with pytest.raises(ValueError, match=REFUSED[name][0]):
        read()
    return REFUSED[name][1]


@pytest.mark.parametrize("name", having("usable"))
def test_a_log_gives_its_figures_or_a_refusal_with_the_way_out(name):
    expected = EXPECTED[name]

    def read(**more):
        return load_trace(INPUTS / name, **expected.get("options", {}), **more)

    if (more := way_out(name, read)) is not None:
        trace = read(**more)
        figures = trace.figures() | {"machine_size": trace.machine_size}
        if "estimate_seconds" in expected:
            figures["estimate_seconds"] = trace.recorded.estimate.sum()
        for key in expected.keys() - {"options", "may_refuse", "refuse_without_options"}:
            assert figures[key] == expected[key], key


@pytest.mark.parametrize("name", having("times"))
def test_a_series_gives_its_times_and_values(name):
    expected = EXPECTED[name]
    read = read_piecewise(INPUTS / name, **expected.get("options", {}))
    assert (read.times.tolist(), read.values.tolist()) == (expected["times"], expected["values"])


@pytest.mark.parametrize("name", having("what_if"))
def test_one_job_of_a_kilowatt_gets_its_bill_or_its_co2(name):
    case = EXPECTED[name]["what_if"]
    series, figure = ("price", "bill") if "bill" in case else ("carbon", "co2_kg")
    options = {series: INPUTS / name, "time_zone": case["time_zone"], **case["options"]}

    def read(**more):
        log = io.StringIO(f"submit,runtime\n{case['start']},{case['seconds']}\n")
        return what_if(log, processors=1, watts=1000, **options, **more).results[-1]

    assert getattr(read(**way_out(name, read)), figure) == pytest.approx(case[figure], abs=1e-8)


def test_several_clusters_are_refused_until_one_is_chosen():
    with pytest.raises(ValueError, match=r"north, south.*--where Cluster=north"):
        load_trace(INPUTS / "sacct-clusters.txt")
