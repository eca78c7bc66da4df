"""A Batsim workload: JSON whose jobs name the profiles that hold their run times."""

import contextlib
import graphlib
import math
import re
from typing import Any

from speedgym.logs.table import Cells, Table, as_cells, column_reader, encodable
from speedgym.logs.text import Text
from speedgym.logs.trace import counted


def batsim_table(
    text: Text, top: dict[str, Any], jobs: list[dict[str, Any]], keys: list[str]
) -> Table:
    """`top` is the whole document, and `keys` are those that its jobs have."""
    if not isinstance(top["profiles"], dict):
        raise text.error('"profiles" must be an object that gives each profile by its name.')
    delays = _delays(top["profiles"])
    run_times = [delays.get(str(job.get("profile"))) for job in jobs]
    limits = [_seconds(job.get("walltime")) for job in jobs]
    cut = [at for at, limit in enumerate(limits) if 0 < limit < _seconds(run_times[at])]
    for at in cut:
        run_times[at] = limits[at]
    ended = f"Batsim ends a job at its walltime, which shortens {counted(len(cut), 'job')}."
    keys = list(dict.fromkeys(["id", "subtime", "res", *keys]))

    def column(position: int) -> Cells:
        if position == len(keys):
            return as_cells(run_times)
        return as_cells(job.get(keys[position]) for job in jobs)

    asked = {"estimate": keys.index("walltime")} if "walltime" in keys else {}
    size = re.fullmatch(r"[1-9][0-9]{0,14}(\.0)?", str(top.get("nb_res")))
    return Table(
        text.name,
        "batsim",
        [*(f"jobs[].{encodable(key)}" for key in keys), "profiles[jobs[].profile].delay"],
        column_reader(column, len(jobs), "jobs[{}]".format),
        [ended] if cut else [],
        standard={"job_id": 0, "arrival": 1, "width": 2, "run_time": len(keys)} | asked,
        machine_size=float(size[0]) if size else None,
        title="Batsim workload",
    )


def _delays(profiles: dict[str, Any]) -> dict[str, Any]:
    """Each profile's delay. That of a sequence is the sum of its parts', if they all have one."""
    profiles = {name: each for name, each in profiles.items() if isinstance(each, dict)}
    delays = {name: each.get("delay") for name, each in profiles.items()}
    parts = {
        name: list(map(str, each["seq"]))
        for name, each in profiles.items()
        if isinstance(each.get("seq"), list)
        and not re.search("(?i)fork|merge", str(each.get("type")))
    }
    order = graphlib.TopologicalSorter(parts)
    with contextlib.suppress(graphlib.CycleError):  # those in a circle get no delay
        order.prepare()
    while ready := order.get_ready():
        for name in filter(parts.__contains__, ready):
            once = sum(_seconds(delays.get(part)) for part in parts[name])
            total = once * _seconds(profiles[name].get("repeat", profiles[name].get("nb", 1)))
            delays[name] = None if math.isnan(total) else total
        order.done(*ready)
    return delays


def _seconds(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
