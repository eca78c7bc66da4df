"""Import paths that a release had, and where their contents live now."""

import functools
import importlib
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, cast

_ROOT = Path(__file__).parents[1]

# Within `speedgym`: a package, and those that took over its modules under the same names.
SUCCESSORS = {
    "bench": "bench.execution bench.results experiments rendering",
    "bench.speed": "experiments.speed",
    "envs": "rendering",
    "model": "compiled support",
    "workloads.traces": "logs logs.formats",
}

# Any other old module, and the module or modules that hold its names.
MOVED = {
    "agents.training.course": "agents.training.episodes",
    "agents.training.credit": "agents.training.adjoint",
    "bench.blame": "agents.user_errors",
    "bench.cluster": "bench.execution.dask_backend",
    "bench.entrants": "bench.execution.agent_setup",
    "bench.lanes": "bench.execution.row_tasks",
    "bench.parcel": "bench.execution.pickling",
    "bench.points": "bench.execution.cases",
    "bench.power": "bench.execution.power_curve",
    "bench.schedule": "bench.execution.dispatch",
    "bench.stored": "bench.results.storage",
    "envs.report": "envs.infos",
    "model.jit": "compiled.decorators",
    "model.lanes": "compiled.simd",
    "model.text": "support.safe_text",
    "model.turnover": "model.events",
    "workloads.traces": "logs workloads.log_replay",
    "workloads.traces.formats": "logs.formats.detection",
    "workloads.traces.levels": "logs.time_series",
    "workloads.traces.ordering": "logs.trace",
    "workloads.traces.replay": "workloads.log_replay",
    "workloads.traces.sieve": "logs.row_filter",
}

# An old module, and the names in it that have changed.
RENAMED = {
    "agents.training.course": {"Course": "TrainingEpisodes"},
    "bench.blame": {"blaming": "errors_of"},
    "bench.cluster": {"ClusterBackend": "DaskBackend"},
    "bench.entrants": {"Entrant": "RowAgent", "make_entrants": "make_row_agents"},
    "bench.lanes": {"Lane": "RowTasks"},
    "bench.parcel": {"Parcel": "Pickled"},
    "bench.play": {"Piece": "TaskResult"},
    "bench.points": {"Point": "CasePlan", "make_points": "plan_cases", "MOST_POINTS": "MOST_CASES"},
    "bench.schedule": {"Schedule": "Dispatcher"},
    "envs.report": {"report": "ends_and_infos"},
    "workloads.traces.sieve": {"Sieve": "RowFilter"},
}


class _Importer:
    """The import system's finder and loader for the old paths."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, cast(Any, self), is_package=True) if _homes(name) else None

    def create_module(self, spec: ModuleSpec) -> None:
        """The usual kind will do."""

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__.removeprefix("speedgym.")
        homes = [importlib.import_module(f"speedgym.{new}") for new in _homes(module.__name__)]
        if len(homes) == 1:  # the very module, so that setting one of its names has effect
            sys.modules[module.__name__] = homes[0]
            module = homes[0]
        else:
            _gather(homes, module)
        for old, new in RENAMED.get(path, {}).items():
            setattr(module, old, getattr(module, new))


def _gather(homes: list[ModuleType], module: ModuleType) -> None:
    names = {
        name: value
        for home in homes
        for name, value in vars(home).items()
        if not name.startswith("__") and not isinstance(value, ModuleType)
    }
    # Without `__all__`, `import *` would also bind submodules, over a user's `trace` or `table`.
    vars(module).update(names, __all__=[name for name in names if not name.startswith("_")])
    keep_old_paths(module.__name__)


def _homes(name: str) -> list[str]:
    """The modules that hold the names of an old one; none if `name` is no old path."""
    top, _, path = name.partition(".")
    if top != "speedgym" or _exists(path):
        return []
    package, _, module = path.rpartition(".")
    namesakes = (f"{successor}.{module}" for successor in SUCCESSORS.get(package, "").split())
    return MOVED.get(path, "").split() or list(filter(_exists, namesakes))[:1]


def _exists(path: str) -> bool:
    place = _ROOT.joinpath(*path.split("."))
    return Path(f"{place}.py").is_file() or (place / "__init__.py").is_file()


def submodule(package: str, name: str) -> ModuleType:
    """A module that `package` has or had, for its `__getattr__`."""
    path = f"{package}.{name}"
    if name.startswith("_") or not (_exists(path.removeprefix("speedgym.")) or _homes(path)):
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(path)


def keep_old_paths(package: str) -> None:
    """Let the modules that are or were in `package` be read as its attributes."""
    vars(sys.modules[package])["__getattr__"] = functools.partial(submodule, package)


sys.meta_path.insert(0, _Importer())
