"""The envs' ids, and registering them with Gymnasium."""

import functools
from typing import Any

SHARES, COMPACT, CLUSTER = "SpeedScaling-v0", "SpeedScalingCompact-v0", "SpeedScalingCluster-v0"
PICK = "speedgym/RigidPick-v0"
_IDEAL = "bursty", "mixed", "slowdown", "heavy-tail", "peak-hours", "parallel"
_REAL = "elastic", "capped", "carbon", "rigid"
# Each task's scenario.
TASK_SCENARIOS = {
    f"speedgym/{name.title().replace('-', '')}-v0": name for name in (*_IDEAL, *_REAL)
} | {PICK: "rigid"}
TASKS = tuple(TASK_SCENARIOS)
# With `scenario=`, each of these stands for all tasks of its machine.
RANKED, RANKED_CLUSTER = "speedgym/Bursty-v0", "speedgym/Rigid-v0"


@functools.cache
def register_envs() -> None:
    import gymnasium

    for env_id in SHARES, COMPACT, CLUSTER:
        home = f"speedgym.envs:{env_id.removesuffix('-v0')}"
        gymnasium.register(env_id, f"{home}Env", vector_entry_point=f"{home}VectorEnv")
    for env_id, name in TASK_SCENARIOS.items():
        home = f"speedgym.envs.tasks:{'RigidPick' if env_id == PICK else 'Task'}"
        own = {"scenario": name, "rigid": name in _REAL}
        # The envs check their own input, and a wrapper would hide `action_masks`.
        bare: dict[str, Any] = {"order_enforce": False, "disable_env_checker": True, "kwargs": own}
        gymnasium.register(env_id, f"{home}Env", vector_entry_point=f"{home}VectorEnv", **bare)
