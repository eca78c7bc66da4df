"""Registering the envs with Gymnasium."""

import functools

SHARES, COMPACT, CLUSTER = "SpeedScaling-v0", "SpeedScalingCompact-v0", "SpeedScalingCluster-v0"


@functools.cache
def register_envs() -> None:
    import gymnasium

    for env_id in SHARES, COMPACT, CLUSTER:
        home = f"speedgym.envs:{env_id.removesuffix('-v0')}"
        gymnasium.register(env_id, f"{home}Env", vector_entry_point=f"{home}VectorEnv")
