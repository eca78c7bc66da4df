"""Registering the envs with Gymnasium, without being the one to import it."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ENVS = "SpeedScaling", "SpeedScalingCompact", "SpeedScalingCluster"


def register_envs() -> None:
    """Now if Gymnasium is loaded, or else as soon as it is."""
    if gymnasium := sys.modules.get("gymnasium"):
        _register(gymnasium)
    else:
        sys.meta_path.insert(0, _Watcher())


def _register(gymnasium: ModuleType) -> None:
    for name in _ENVS:
        gymnasium.register(
            f"{name}-v0",
            entry_point=f"speedgym.envs:{name}Env",
            vector_entry_point=f"speedgym.envs:{name}VectorEnv",
        )


class _Watcher:
    """A finder that lets the others find Gymnasium, and registers once they have loaded it."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "gymnasium":
            return None
        others = (finder for finder in sys.meta_path if finder is not self)
        spec: Any = next(filter(None, (each.find_spec(name, path) for each in others)), None)
        if spec is not None:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                del spec.loader.exec_module
                load(module)
                _register(module)

            spec.loader.exec_module = load_and_register
        return spec  # type: ignore[no-any-return]
