"""A what-if for the user's own machine: the fit, the intervals, the edges and the energy."""

import io
import json

import numpy as np
import pytest

import speedgym
from speedgym.cli.main import main
from tests.conftest import SHARED

MONDAY, HOUR = np.datetime64("2024-03-04T00:00:00"), 3600
NOON = "50% 12:00-13:00"


def sacct(*jobs):
    """From dicts in hours after MONDAY. A job starts at once, and asks for its run time."""
    lines = []
    for number, job in enumerate(jobs, 1):
        job = {"User": "ann", "NCPUS": 10, "Start": job["Submit"], "run": 1} | job
        run, limit = job.pop("run"), job.pop("limit", None)
        job |= {"JobID": number, "ElapsedRaw": round(run * HOUR)}
        job |= {"TimelimitRaw": round(60 * run) if limit is None else limit}
        for name in {"Submit", "Eligible", "Start"} & job.keys():
            job[name] = MONDAY + round(job[name] * HOUR)
        lines += ["|".join(sorted(job))] * (not lines) + [
            "|".join(str(job[name]) for name in sorted(job))
        ]
    return io.StringIO("\n".join(lines) + "\n")


def ask(*jobs, **flags):
    return speedgym.what_if(sacct(*jobs), **{"processors": 10, "replays": 1} | flags)


def said(result):
    return " ".join(result.answer)


def test_by_default_the_machine_drains_and_calibrated_answers():
    result = ask({"Submit": 11, "run": 2}, cap=NOON, replays=20)
    assert [(row.agent, row.at_cap, row.extra_wait) for row in result.results] == [
        ("recorded", None, None),
        *[
            row
            for name in ("calibrated", "easy")
            for row in ((name, None, None), (name, "drain", 7200))
        ],
    ]
    assert "under calibrated would end 2 h later" in result.answer[0]
    assert not any(row.restarts for row in result.results)


def test_a_chain_stays_a_chain_and_a_cap_delays_all_that_follows():
    chain = [{"Submit": 8, "Eligible": 8 + at, "Start": 8 + at, "NCPUS": 6} for at in range(10)]
    result = ask(*chain, processors=60, cap="5% 12:00-13:00")
    assert result.row("calibrated").mean_wait == 4.5 * HOUR
    assert result.row("calibrated", "5% 12:00-13:00").extra_wait == pytest.approx(0.6 * HOUR)
    assert result.row("easy").mean_wait == 0
    assert "9 jobs that waited for another" in said(result)


def test_swf_names_the_job_before_and_the_time_to_think():
    lines = [
        "1 0 0 3600 4 -1 -1 4 3600 -1 1 1 1 1 1 1 -1 -1",
        "2 0 4200 60 1 -1 -1 1 60 -1 1 1 1 1 1 1 1 600",
    ]
    log = io.StringIO("; MaxProcs: 8\n" + "\n".join(lines))
    flags = {"first_arrival": "2024-03-04 12:00", "cap": "25% 12:00-13:00", "agents": "calibrated"}
    assert speedgym.what_if(log, **flags).results[-1].extra_wait == pytest.approx(HOUR)


@pytest.mark.parametrize(
    ("jobs", "read"),
    [
        ([{"Submit": 1, "Start": 6}], "1 job held for an hour"),
        (
            [{"Submit": 1, "Eligible": 1, "Start": 9, "NCPUS": 1, "User": u} for u in "abc"],
            "1 outage",
        ),
        (
            [{"Submit": 1, "Start": 1 + at // 2, "NCPUS": 1} for at in range(8)],
            "limit of 2 on the running jobs of 1 user",
        ),
        (
            [{"Submit": 1, "Start": 1 + at, "NCPUS": 2, "User": at} for at in range(5)],
            "80.0% of the processors' time down",
        ),
    ],
    ids=["hold", "outage", "limit", "part of the machine"],
)
def test_what_is_read_off_the_log_gives_its_waits(jobs, read):
    result = ask(*jobs)
    assert result.row("calibrated").mean_wait == result.row("recorded").mean_wait > 0
    assert read in said(result) and result.row("easy").mean_wait == 0


def test_a_user_may_have_a_lower_limit_than_the_others():
    serial = [{"Submit": 1, "Start": 1 + at, "NCPUS": 1} for at in range(5)]
    result = ask(*serial, *[{"Submit": 1, "NCPUS": 1, "User": "bob"}] * 3)
    assert result.row("calibrated").mean_wait == (1 + 2 + 3 + 4) / 8 * HOUR
    assert "a limit of 1 on the running jobs of 1 user" in said(result)


@pytest.mark.parametrize(("late", "wait"), [(1, (1 + 2) / 2), (3, 1)])
def test_a_shortfall_gets_a_second_reading_unless_it_is_vast(late, wait):
    # An hour's wait for processors, and then more that nothing explains. Two jobs wait for none.
    jobs = {"Submit": 1, "Start": 1}, {"Submit": 1, "Start": 2 + late}, {"Submit": 30, "Start": 30}
    result = ask(*(job | {"Eligible": job["Submit"]} for job in jobs), replays=2)
    assert result.row("calibrated").mean_wait == pytest.approx(wait / 3 * HOUR)
    assert ("half the replays hold" in said(result)) == (late == 1)
    assert result.answer[0].startswith("The replay does not behave") == (late == 3)


def test_partitions_that_are_played_as_one_are_named_as_a_doubt():
    jobs = [{"Submit": at, "Partition": name} for at, name in enumerate(["cpu", "gpu"])]
    assert "one pool" in said(ask(*jobs))
    assert "one pool" not in said(ask(*jobs, where="Partition=cpu"))


def test_the_priorities_are_fitted():
    short_first = [{"Submit": 0.1, "Start": 2, "run": 9}, {"Submit": 0.2, "Start": 1}]
    result = ask({"Submit": 0}, *short_first)
    assert result.row("calibrated").mean_wait == pytest.approx(0.9 * HOUR)
    assert "priorities by age and requested time" in said(result)


def test_a_replay_far_from_the_record_says_so_first_and_gives_no_effect():
    result = ask(*[{"Submit": 8}] * 5, cap=NOON, max_delay="9h")
    assert result.answer[0].startswith("The replay does not behave like this machine")
    assert "up to 50 were in use" in result.answer[0]
    assert "later" not in said(result) and result.tightest_cap is None


def test_jobs_over_the_cap_are_counted():
    jobs = {"Submit": 1, "run": 30}, {"Submit": 58, "run": 2.5, "limit": 60}
    row = (result := ask(*jobs, cap=NOON)).row("calibrated", NOON)
    assert (row.unfit_jobs, row.overrunning_jobs, row.hours_over_cap) == (1, 1, 1.5)
    assert "1 job that no gap between caps could hold and 1 job that overran" in said(result)
    assert "cannot be told from zero" in result.answer[0]


def test_the_answer_says_that_throttled_jobs_run_slower():
    curve = speedgym.Curve([1, 1], speed=[0.5, 1], power=[50, 100])
    result = ask({"Submit": 11, "run": 2}, cap=NOON, throttle=curve)
    assert "end 30 min later" in result.answer[0] and "run slower, for 30 min" in result.answer[0]


def test_an_agent_that_preempts_says_so_and_sees_no_run_times():
    jobs = {"Submit": 11, "run": 2, "limit": 600}, {"Submit": 20, "limit": "UNLIMITED"}
    assert ask(*jobs, cap=NOON, agents="tiresias").results[-1].at_cap == "suspend"
    with pytest.raises(ValueError, match="hidden; give --clairvoyant"):
        ask(*jobs, agents="optimus")
    assert ask(*jobs, agents="optimus", clairvoyant=True).results[-1].mean_wait == 0
    # The second job is given the first one's ten hours, which do not fit before noon.
    late = ask(jobs[0], {"Submit": 28, "limit": "UNLIMITED"}, cap=NOON, agents="easy")
    assert late.results[-1].mean_wait == (2 + 9) / 2 * HOUR


def test_replays_keep_the_mean_and_their_spread_widens_the_interval():
    jobs = {"Submit": 1}, {"Submit": 11.5}
    one, many = (ask(*jobs, cap=NOON, agents="easy", replays=n).results[-1] for n in (1, 6))
    assert one.extra_wait == pytest.approx(0.75 * HOUR) == many.extra_wait
    (low, high), (lower, higher) = one.extra_wait_interval, many.extra_wait_interval
    assert lower < low < one.extra_wait < high < higher


def test_a_sweep_names_the_tightest_cap_within_the_delay():
    caps = ["50% 12:00-13:00", "90% 12:00-13:00", "70% 12:00-13:00"]
    result = ask({"Submit": 11, "run": 2, "NCPUS": 6}, cap=caps)
    assert result.tightest_cap == caps[2] and f"upper end, is {caps[2]}." in said(result)
    # Two hours late, but the interval reaches further.
    assert ask({"Submit": 11, "run": 2}, cap=caps, max_delay="2.1h").tightest_cap is None


def test_a_cap_that_leaves_too_little_is_an_answer(tmp_path, capsys):
    log = tmp_path / "log"
    log.write_text(sacct(*({"Submit": at, "NCPUS": 6} for at in range(168))).read())
    flags = "--processors 10 --cap 40% --agents easy --json"
    assert main(["what-if", str(log), *flags.split()]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["answer"][0] == result["results"][-1]["error"]
    assert result["replays"] == 1
    assert "need 150% of what it allows" in result["answer"][0]
    assert "about 67%; 6" in result["answer"][0]  # a load of 0.6, and a tenth to spare


def test_an_exports_earlier_jobs_fill_the_machine_and_are_not_counted():
    earlier = {"Submit": -200, "Start": -100, "run": 104}
    march = [{"Submit": 1, "Start": 4}, {"Submit": 30}, {"Submit": 60}]
    flags = {"watts": 100, "idle_watts": 50, "agents": "easy"}
    whole = [{"Submit": -300}, earlier, *march, {"Submit": 90}]
    for result in (
        ask(earlier, *march, **flags),
        ask(*whole, **flags, since="2024-03-04", until="2024-03-07"),
    ):
        assert (result.jobs, result.span) == (3, 61 * HOUR)
        for row in result.results:
            assert (row.mean_wait, row.kwh) == pytest.approx((HOUR, 0.5 * 61 + 0.5 * 7))


def test_the_demand_charge_is_on_each_months_highest_quarter_of_an_hour():
    jobs = {"Submit": 0, "run": 0.125}, {"Submit": 28 * 24, "NCPUS": 2}  # on 1 April
    result = ask(*jobs, watts=1000, price=1, demand_charge="15 EUR/kW", agents="easy")
    for row in result.results:
        found = row.peak_kw, row.demand_charge, row.bill
        assert found == pytest.approx((5, 15 * (5 + 2), 105 + 1.25 + 2))
    assert result.currency == "EUR"


def measured(*jobs):
    return [job | {"ConsumedEnergyRaw": round(job.pop("kwh") * 3.6e6)} for job in jobs]


def test_each_job_draws_what_it_measured_unless_watts_are_given():
    jobs = measured({"Submit": 1, "kwh": 2}, {"Submit": 12, "kwh": 6}, {"Submit": 36, "kwh": 0})
    result = ask(*jobs, cap="5kW 12:00-13:00")
    assert [row.kwh for row in result.results] == pytest.approx([2 + 6 + 4] * 5)
    assert [row.peak_kw for row in result.results] == pytest.approx([6] * 5)
    # Only the job of 6 kW waits, and above the mean draw of 4 kW there is no other limit.
    assert [row.mean_wait for row in result.results] == pytest.approx([0, 0, 1200, 0, 1200])
    assert ask(*jobs, watts=100, agents="easy").row("recorded").kwh == pytest.approx(3)


@pytest.mark.parametrize(
    ("jobs", "fault"),
    [
        ([{"Submit": at, "kwh": at == 1} for at in range(3)], "mostly 0"),
        (
            [{"Submit": 1, "kwh": 1, "NCPUS": 2, "NodeList": n} for n in ("n01", "n[01-02]")],
            "share nodes",
        ),
        ([{"Submit": at, "kwh": 1, "NCPUS": 1 + at % 8} for at in range(20)], "share nodes"),
    ],
)
def test_energy_that_cannot_be_true_asks_for_watts(jobs, fault):
    jobs = measured(*jobs)
    with pytest.raises(ValueError, match=f"{fault}; give --watts"):
        ask(*jobs, price=0.1)
    result = ask(*jobs, agents="easy")
    assert result.results[0].kwh is None and any(fault in note for note in result.assumptions)


def test_the_page_draws_recorded_against_simulated_waits(tmp_path):
    result = ask({"Submit": 1, "Start": 3}, {"Submit": 900, "Start": 904}, agents="easy")
    assert (result.periods, result.results[0].wait_by_period) == ([0, 5], [2 * HOUR, 4 * HOUR])
    assert "simulated waits, week by week" in result.write_report(tmp_path).read_text("utf-8")


def test_the_week_is_drawn_from_the_logs_first_day():
    assert ask({"Submit": 30}, agents="easy").week.start == pytest.approx(24 * 4)


@pytest.mark.skipif(not (SHARED / "traces").is_dir(), reason="the real logs are not here")
@pytest.mark.parametrize(("log", "most"), [("kth_sp2_1996.swf", 0.2), ("hpc2n_2002.swf", 0.35)])
def test_calibrated_comes_near_a_real_record(log, most):
    recorded, own = speedgym.what_if(
        SHARED / "traces" / log, agents="calibrated", replays=2
    ).results
    assert own.mean_wait == pytest.approx(recorded.mean_wait, rel=most)


def test_a_job_that_runs_at_the_exports_start_runs_on_over_the_cap():
    jobs = {"Submit": -30, "run": 44, "NCPUS": 6}, *({"Submit": at, "NCPUS": 1} for at in (1, 2, 3))
    result = ask(*jobs, watts=100, cap=NOON, price="0.1, 0.3 12:00-13:00")
    for agent in "calibrated", "easy":
        row = result.row(agent, NOON)
        assert (row.hours_over_cap, row.extra_bill) == pytest.approx((1, 0))
    assert "no gap" not in said(result)


def test_the_demand_charge_is_of_no_month_after_until():
    jobs = {"Submit": 0}, {"Submit": 28 * 24 - 1, "run": 5}  # into April
    charge = {"watts": 100, "demand_charge": "15/kW"}
    assert ask(*jobs, **charge).row("easy").demand_charge == pytest.approx(30)
    assert ask(*jobs, **charge, until="2024-04-01").row("easy").demand_charge == pytest.approx(15)


def test_jobs_that_measured_less_than_idle_are_refused_and_not_rescaled():
    jobs = [
        {"Submit": at, "ConsumedEnergyRaw": watts * 10 * HOUR} for at, watts in enumerate([50, 150])
    ]
    assert ask(*jobs, idle_watts=40).row("recorded").peak_kw == pytest.approx(1.5)
    with pytest.raises(ValueError, match="as little as 50 W"):
        ask(*jobs, idle_watts=70)
