"""`round_to_curves` for learners, whose shares were not made for curves."""

from typing import Any

import gymnasium as gym

from speedgym.envs.cluster import ClusterBatch


class RoundToCurves(gym.ActionWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Any shares go through `speedgym.round_to_curves`. It uses only what the observation shows."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        _batch_of(env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)

    def action(self, action: Any) -> Any:
        batch = _batch_of(self.env)
        return batch.rounded(action, batch.action_space.shape)


class VectorRoundToCurves(gym.vector.VectorActionWrapper):
    """`RoundToCurves` for the native vector env."""

    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        _batch_of(env)
        super().__init__(env)

    def actions(self, actions: Any) -> Any:
        batch = _batch_of(self.env)
        return batch.rounded(actions, (batch.size, *batch.action_space.shape))


def _batch_of(env: Any) -> ClusterBatch:
    if not isinstance(batch := getattr(env.unwrapped, "_batch", None), ClusterBatch):
        raise ValueError(
            "only SpeedScalingCluster-v0 has curves to round to: wrap one env of it in "
            "RoundToCurves, or its native vector env in VectorRoundToCurves."
        )
    return batch
