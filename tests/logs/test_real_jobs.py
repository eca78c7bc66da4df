"""A log's jobs on a real machine, and curves from a CSV."""

import json
import pickle

import pytest

import speedgym
from speedgym import Curve, read_curve, read_trace

SWF = """; MaxProcs: 8
11 0 5 100 4 -1 -1 4 300 -1 1 1 1 1 1 1 -1 -1
12 10 5 50 3 -1 -1 3 -1 -1 1 1 1 1 1 1 -1 -1
13 90 5 20 8 -1 -1 8 60 -1 1 1 1 1 1 1 -1 -1
"""
SACCT = "JobID|Submit|Elapsed|NCPUS|{}\n" + "".join(
    f"{job}|2024-01-01T00:00:0{job}|00:01:00|2|{{}}\n" for job in (1, 2, 3)
)
BATSIM = {
    "nb_res": 4,
    "jobs": [{"id": 1, "subtime": 0, "res": 2, "walltime": 99, "profile": "p"}],
    "profiles": {"p": {"type": "delay", "delay": 10}},
}


@pytest.fixture
def saved(tmp_path):
    def save(text, name="file.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return save


def test_rigid_jobs_are_as_recorded(saved):
    scenario = speedgym.scenario(saved(SWF), rigid=True)
    curves = [*map(Curve.rigid, (4, 3, 8))]
    expected = speedgym.Jobs(
        [0, 10, 90], [100, 50, 20], None, None, curves, [4, 3, 8], [300, 0, 60]
    )
    assert scenario.sample(0) == pickle.loads(pickle.dumps(scenario)).sample(0) == expected
    assert scenario.problem == speedgym.Problem(1.25, 8, 0, processors=8, restart=300)
    assert "There is no requested time in 1 row, such as line 3." in scenario.notes
    assert scenario.override(alpha=2).sample(0) == expected
    larger = scenario.override(processors=16, restart=0)
    assert larger.problem.power_budget == 16
    assert not any(note.startswith(("No number", "No restart")) for note in larger.notes)


def test_the_default_is_the_ideal_machine_and_its_note_names_the_option(saved):
    scenario = speedgym.scenario(saved(SWF))
    assert scenario.sample(0).curve is None
    assert any("more processors than it recorded; --rigid" in note for note in scenario.notes)


@pytest.mark.parametrize(
    ("text", "options", "estimates"),
    [
        (SACCT.format("Timelimit", "1-02:00:00", "30:00", "UNLIMITED"), {}, [93600, 1800, 0]),
        (SACCT.format("TimelimitRaw", "90", "5", "Partition_Limit"), {}, [5400, 300, 0]),
        (json.dumps(BATSIM), {}, [99]),
        ("submit,runtime,Requested time (h)\n0,5,2\n", {"run_time_unit": "min"}, [7200]),
        ("submit,runtime,walltime\n0,5,60\n", {}, [60]),
        ("submit,runtime,guess\n0,5,1:00:00\n", {"estimate": "guess"}, [3600]),
        ("submit,runtime,walltime\n0,5,60\n", {"estimate": "none"}, None),
        ("submit,walltime\n0,60\n", {}, None),  # the run time must not stand in
    ],
)
def test_requested_times_become_estimates(saved, text, options, estimates):
    found = read_trace(saved(text), rigid=True, **options).estimate
    assert (found if found is None else found.tolist()) == estimates


def test_a_throttled_or_shrinkable_job_has_its_recorded_point_at_speed_one(saved):
    throttled = read_trace(saved(SWF), throttle="resnet50").curve[0]
    assert throttled.power[[0, -1]] == pytest.approx([4 * 98 / 220, 4])
    assert (throttled.speed[0], throttled.speed[-1], set(throttled.processors)) == (0.518, 1, {4})
    own = saved("model,gpus,time\na,1,8\na,4,4\nb,1,1\n", "own.csv")
    four, three, eight = read_trace(saved(SWF), shrink=f"{own}:a").curve
    assert four.speed == pytest.approx([0.5, 1])
    assert three.speed == pytest.approx([3**-0.5, 1])
    assert eight.speed == pytest.approx([8**-0.5, 2**-0.5, 1])


def test_windows_and_splits_keep_each_jobs_curve(saved):
    scenario = speedgym.scenario(saved(SWF), rigid=True, split=0.3, part="future", window_jobs=1)
    episodes = scenario.workload.fixed_episodes
    assert [(jobs.curve[0], jobs.estimate[0]) for jobs in episodes] == [
        (Curve.rigid(3), 0),
        (Curve.rigid(8), 60),
    ]


def test_a_part_of_a_processor_is_rounded_up_with_a_note(saved):
    scenario = speedgym.scenario(saved("submit,runtime,gpus\n0,5,0.5\n1,5,2\n"), rigid=True)
    assert scenario.sample(0).width.tolist() == [1, 2]
    assert "Widths were rounded up to whole processors in 1 job." in scenario.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rigid": True, "shrink": "gpt2"}, "only one of"),
        ({"throttle": "gpt2"}, "unknown curve for throttle 'gpt2'. Choose from: resnet50"),
        ({"throttle": Curve.a100("gpt2")}, "or use shrink"),
        ({"shrink": Curve.v100("resnet50")}, "or use throttle"),
        ({"rigid": True, "processors": 6}, "job 13 can never run: it needs 8 processors"),
        ({"restart": 5}, "restart is for jobs with curves.*--rigid"),
    ],
)
def test_bad_options_are_refused(saved, options, message):
    with pytest.raises(ValueError, match=message):
        speedgym.benchmark(saved(SWF), **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("processors,power,speed\n2,3,1.5\n1,2,1\n", Curve([1, 2], [1, 1.5], [2, 3])),
        ("GPUs;Throughput (img/s)\r\n1;100,5\r\n2;180,25\r\n", Curve([1, 2], [100.5, 180.25])),
        ("num_nodes,speed-up\n1,1x\n4,3.5x\n", Curve([1, 4], [1, 3.5])),
        ("Number of GPUs\tTime per epoch\n1\t0:01:40\n2\t0:00:50\n", Curve([1, 2], [0.01, 0.02])),
        (
            "power.limit [W], power.draw [W], samples/s\n100 W, 98.00 W, 5\n150 W, 140 W, 7\n",
            Curve([1, 1], [5, 7], [98, 140]),
        ),
        (
            "power_limit,time_per_epoch,energy\n100,4,400\n200,2,400\n",
            Curve([1, 1], [0.25, 0.5], [100, 200]),
        ),
        (
            "gpus,watts per GPU,throughput/GPU\n1,200,10\n2,190,9\n",
            Curve([1, 2], [10, 18], [200, 380]),
        ),
        (
            "Power (kW),Speed,Speed per watt\n0.1,1,10\n0.2,1.5,7.5\n",
            Curve([1, 1], [1, 1.5], [0.1, 0.2]),
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_curves_load_as_people_save_them(saved, text, expected, encoding):
    assert read_curve(saved(text, encoding=encoding)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gpus,speed\n", "no measurements"),
        ("1,1\n2,1.8\n", "no header"),
        ("gpus,score\n1,1\n", "no speed or time among gpus, score"),
        ("gpus,speed\n1,1\n2,0\n", "line 3: speed is '0'; it must be a number above 0"),
        ("gpus,speed\n1,1\n2,NaN\n", "line 3: speed"),
        ("gpus,speed\n1,1\n1.5,2\n", "line 3: gpus is '1.5'; it must be a whole number"),
        ("gpus,speed\n1,1\n2\n", "line 3"),
        ("gpus,speed\n1,1\n2,2\n1,1.1\n", "line 4: this measures the same setting as line 2"),
        ("model,gpus,speed\na,1,1\nb,2,5\n", "several jobs: a, b"),
        ("gpus,nodes,speed\n8,1,1\n", "any of gpus, nodes could be the processors"),
        ("power,speed\n900 W,1\n1.2 kW,2\n", "power mixes the units kw and w"),
        ("power,speed\n900,1\n1.2 kW,2\n", "power mixes the units kw and none"),
        ("gpus,batch,step time\n1,32,0.30\n2,64,0.32\n", "this is no curve"),
        (
            "gpus,speed\n" + "".join(f"{n},{n}\n" for n in range(1, 70)),
            "69 points; keep at most 64",
        ),
    ],
)
def test_a_bad_curve_is_refused_with_its_line(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_curve(saved(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "clock speed (MHz),power,time\n800,100,4\n1200,150,2\n",
            Curve([1, 1], [0.25, 0.5], [100, 150]),
        ),
        ("gpus,ideal speedup,time\n1,1,4\n4,4,2\n", Curve([1, 4], [0.25, 0.5])),
        ("GPUs,speed (s/it)\n1,4\n2,2\n", Curve([1, 2], [0.25, 0.5])),
        ("cores,GFLOPS/core\n1,40\n2,38\n", Curve([1, 2], [40, 76])),
        ("gpus,tokens/s/device\n1,40\n2,38\n", Curve([1, 2], [40, 76])),
        ("ranks,avg W,speed\n1,200,1\n2,390,1.8\n", Curve([1, 2], [1, 1.8], [200, 390])),
    ],
)
def test_a_name_is_read_for_what_it_means(saved, text, expected):
    assert read_curve(saved(text)) == expected


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("gpus,speed\n1,4\n2,7\n4,6\n", "dropped, .*: line 4"),
        ("gpus,speed,draw\n1,4,200\n2,7,390\n", "and without draw"),
    ],
)
def test_what_a_curve_leaves_out_is_told(saved, text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert read_curve(saved(text)) == Curve([1, 2], [4, 7])
