"""Import paths that a release had, and where their contents live now."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Within `speedgym`: an old module, and the module or modules that hold its names.
MOVED = {
    "agents.training.course": "agents.training.episodes",
    "agents.training.credit": "agents.training.adjoint",
    "bench.animation": "rendering.animation",
    "bench.blame": "agents.user_errors",
    "bench.cluster": "bench.execution.dask_backend",
    "bench.entrants": "bench.execution.agent_setup",
    "bench.export": "bench.results.export",
    "bench.flow_times": "bench.results.flow_times",
    "bench.intervals": "bench.results.intervals",
    "bench.job_spool": "bench.results.job_spool",
    "bench.lanes": "bench.execution.row_tasks",
    "bench.paper": "experiments.paper",
    "bench.paper_plot": "experiments.paper_plot",
    "bench.parcel": "bench.execution.pickling",
    "bench.play": "bench.execution.play",
    "bench.points": "bench.execution.cases",
    "bench.power": "bench.execution.power_curve",
    "bench.records": "bench.results.records",
    "bench.reference_loop": "experiments.reference_loop",
    "bench.schedule": "bench.execution.dispatch",
    "bench.speed": "experiments.speed",
    "bench.speed.bounds": "experiments.speed.bounds",
    "bench.speed.core": "experiments.speed.core",
    "bench.speed.groups": "experiments.speed.groups",
    "bench.speed.peers": "experiments.speed.peers",
    "bench.speed.timing": "experiments.speed.timing",
    "bench.speed.traces": "experiments.speed.traces",
    "bench.speed.workers": "experiments.speed.workers",
    "bench.stored": "bench.results.storage",
    "bench.summary": "bench.execution.summary",
    "bench.tables": "bench.results.tables",
    "bench.text_tables": "bench.results.text_tables",
    "bench.wording": "bench.results.wording",
    "bench.workers": "bench.execution.workers",
    "bench.worst_case": "experiments.worst_case",
    "bench.worst_case_shapes": "experiments.worst_case_shapes",
    "envs.panel": "rendering.panel",
    "envs.report": "envs.infos",
    "envs.snapshot": "rendering.snapshot",
    "envs.style": "rendering.style",
    "envs.viewer": "rendering.viewer",
    "model.arrays": "support.arrays",
    "model.extras": "support.extras",
    "model.files": "support.files",
    "model.jit": "compiled.decorators",
    "model.lanes": "compiled.simd",
    "model.loops": "compiled.loops",
    "model.powers": "compiled.powers",
    "model.text": "support.safe_text",
    "model.turnover": "model.events",
    "workloads.traces": "logs workloads.log_replay",
    "workloads.traces.amounts": "logs.amounts",
    "workloads.traces.cells": "logs.cells",
    "workloads.traces.dates": "logs.dates",
    "workloads.traces.delimited": "logs.formats.delimited",
    "workloads.traces.formats": "logs.formats.detection",
    "workloads.traces.interpreter": "logs.interpreter",
    "workloads.traces.layout": "logs.layout",
    "workloads.traces.levels": "logs.time_series",
    "workloads.traces.limits": "logs.limits",
    "workloads.traces.loading": "logs.loading",
    "workloads.traces.names": "logs.names",
    "workloads.traces.options": "logs.options",
    "workloads.traces.ordering": "logs.ordering",
    "workloads.traces.plan": "logs.plan",
    "workloads.traces.records": "logs.formats.records",
    "workloads.traces.replay": "workloads.log_replay",
    "workloads.traces.sacct": "logs.formats.sacct",
    "workloads.traces.sample": "logs.sample",
    "workloads.traces.sieve": "logs.row_filter",
    "workloads.traces.swf": "logs.formats.swf",
    "workloads.traces.table": "logs.table",
    "workloads.traces.text": "logs.text",
    "workloads.traces.trace": "logs.trace",
    "workloads.traces.units": "logs.units",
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
}


class _Importer:
    """The import system's finder and loader for the old paths."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if _is_old(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """A plain module will do."""

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__.removeprefix("speedgym.")
        homes = [importlib.import_module(f"speedgym.{new}") for new in MOVED[path].split()]
        if len(homes) == 1:  # the very module, so that setting one of its names has effect
            sys.modules[module.__name__] = homes[0]
            module = homes[0]
        else:
            _gather(homes, module)
        for old, new in RENAMED.get(path, {}).items():
            setattr(module, old, getattr(module, new))
            if len(homes) > 1:
                module.__all__.append(old)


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


def _is_old(name: str) -> bool:
    return name.startswith("speedgym.") and name.removeprefix("speedgym.") in MOVED


def keep_old_paths(package: str) -> None:
    """Let the modules that moved out of `package` be imported, or read as its attributes."""

    def moved_module(name: str) -> ModuleType:
        if not _is_old(f"{package}.{name}"):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    vars(sys.modules[package])["__getattr__"] = moved_module


sys.meta_path.insert(0, _Importer())
