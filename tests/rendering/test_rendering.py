import copy

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from speedgym import Jobs, Problem, agents, record
from speedgym.cli.main import main
from speedgym.rendering.snapshot import at_time

JOBS = Jobs([0, 0, 0], [8, 1, 6])


def test_text_shows_each_jobs_work_and_power_after_another_has_left():
    env = gym.make("SpeedScaling-v0", alpha=1, power_budget=8, max_jobs=3, render_mode="ansi")
    env.reset(options={"jobs": JOBS})
    env.step([0.5, 0.125, 0.25])
    headline, power, _, *jobs = env.render().splitlines()
    assert headline.split() == ["time", "1", "queued", "2", "cost", "10"]
    assert power.endswith("7 of 8")
    assert [line.split()[::2] for line in jobs] == [["1", "4", "4"], ["2", "4", "2"]]


@pytest.mark.parametrize("env_id", ["SpeedScaling-v0", "SpeedScalingCompact-v0"])
def test_the_native_vector_env_draws_what_the_sync_one_draws(env_id):
    frames = []
    for mode in None, "sync":
        envs = gym.make_vec(env_id, 10, vectorization_mode=mode, render_mode="ansi")
        envs.reset(seed=0)
        for _ in range(9):
            envs.step(np.full(envs.action_space.shape, 0.3))
        frames.append(envs.render())
    assert frames[0] == frames[1]


def test_frames_have_one_size_and_change():
    env = gym.wrappers.RenderCollection(gym.make("SpeedScaling-v0", render_mode="rgb_array"))
    env.reset(options={"jobs": JOBS})
    for _ in range(3):
        env.step(np.ones(128))
    frames = env.render()
    assert {(frame.shape, frame.dtype.name) for frame in frames} == {((480, 640, 3), "uint8")}
    assert len({frame.tobytes() for frame in frames}) == 4
    assert copy.deepcopy(env.unwrapped).render().shape == (480, 640, 3)


def test_record_video_writes_a_film(tmp_path):
    env = gym.make("SpeedScaling-v0", render_mode="rgb_array")
    with gym.wrappers.RecordVideo(env, str(tmp_path / "films")) as filmed:
        filmed.reset(options={"jobs": JOBS})
        for _ in range(3):
            filmed.step(np.ones(128))
    (film,) = (tmp_path / "films").glob("*.mp4")
    assert film.stat().st_size > 1000


def test_human_mode_prints_where_there_is_no_screen(capsys):
    pytest.importorskip("matplotlib").use("agg")
    gym.make("SpeedScaling-v0", render_mode="human").reset(options={"jobs": JOBS})
    assert "queued 3" in capsys.readouterr().out


def test_a_moment_between_decisions():
    run = record(agents.make("fcfs"), Jobs([1, 9], [4, 2]), Problem(2, 4, 0))
    during, idle = at_time(run, 2, 4), at_time(run, 5, 4)
    assert (during.remaining.tolist(), during.total_power, during.cost) == ([2], 4, 1)
    assert (len(idle.remaining), idle.total_power, idle.cost) == (0, 0, 2)


@pytest.mark.parametrize(("name", "frames"), [("all.gif", 3), ("one.png", 1)])
def test_the_command_writes_a_picture(name, frames, tmp_path):
    path = tmp_path / name
    flags = ["--agents", "equi", "hesrpt", "--frames", "3", "--jobs", "8", "--out", str(path)]
    assert main(["render", *flags]) == 0
    with Image.open(path) as image:
        assert image.n_frames == frames
