"""One episode of a batch as a Gymnasium env: all that a single env and a vector's part share."""

from typing import Any

import gymnasium as gym

from speedgym.envs.batch import Batch
from speedgym.envs.settings import Interface
from speedgym.model import state
from speedgym.model.problem import Problem
from speedgym.rendering.viewer import RENDER_FPS, RENDER_MODES, Viewer
from speedgym.workloads.scenarios import Scenario


class NoEpisodeError(gym.error.ResetNeeded, ValueError):
    """`step` or `render` came with no episode under way."""


class SubEnv(gym.Env[Any, Any]):
    """The episode at `index` of the batch, with its own generator. Only its owner steps it."""

    metadata: dict[str, Any] = {  # noqa: RUF012 (Gymnasium's own declaration)
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
    }

    def __init__(self, batch: Batch, index: int, viewer: Viewer) -> None:
        self._batch, self._index, self._viewer = batch, index, viewer
        self.observation_space, self.action_space = batch.observation_space, batch.action_space
        self.render_mode = viewer.mode

    @property
    def scenario(self) -> Scenario:
        return self._batch.settings.scenario

    @property
    def problem(self) -> Problem:
        return self._batch.problems[self._index]

    @property
    def interface(self) -> Interface:
        own = self._batch.settings
        sizes = own.max_jobs, own.options.clairvoyant, own.max_points or None, own.max_steps
        history = own.scenario.sampled_job_keys(), own.options
        return Interface(self._batch.env_id, *sizes, own.running_totals, *history)

    @property
    def is_under_way(self) -> bool:
        return bool(self._batch.status[self._index] == state.RUNNING)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        batch, index = self._batch, self._index
        jobs = batch.jobs_from(options)
        super().reset(seed=seed)
        batch.load(index, *batch.settings.episode(self.np_random, jobs))
        output = batch.new_output()
        batch.observe(index, output)
        if self.render_mode == "human":
            self.render()
        return batch.only_observation(output, index), batch.info(index, has_terminated=False)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        raise ValueError("the envs of a native vector env step together; call its own step.")

    def render(self) -> Any:
        if self._batch.clocks["count"][self._index] == 0:
            raise NoEpisodeError("there is nothing to draw yet; call reset before render.")
        return self.render_mode and self._viewer.render(self._batch.snapshot(self._index))

    def close(self) -> None:
        self._viewer.close()
