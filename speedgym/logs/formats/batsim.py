"""A Batsim workload: JSON whose jobs name the profiles that hold their run times."""

import re
from typing import Any

from speedgym.logs.table import Cells, Table, as_cells, column_reader, encodable
from speedgym.logs.text import Text


def batsim_table(
    text: Text, top: dict[str, Any], jobs: list[dict[str, Any]], keys: list[str]
) -> Table:
    """`top` is the whole document, and `keys` are those that its jobs have."""
    if not isinstance(top["profiles"], dict):
        raise text.error('"profiles" must be an object that gives each profile by its name.')
    delays = {name: p.get("delay") for name, p in top["profiles"].items() if isinstance(p, dict)}
    keys = list(dict.fromkeys(["id", "subtime", "res", *keys]))

    def column(position: int) -> Cells:
        if position == len(keys):
            return as_cells(delays.get(str(job.get("profile"))) for job in jobs)
        return as_cells(job.get(keys[position]) for job in jobs)

    limits = {"estimate": keys.index("walltime")} if "walltime" in keys else {}
    size = re.fullmatch(r"[1-9][0-9]{0,14}(\.0)?", str(top.get("nb_res")))
    return Table(
        text.name,
        "batsim",
        [*(f"jobs[].{encodable(key)}" for key in keys), "profiles[jobs[].profile].delay"],
        column_reader(column, len(jobs), "jobs[{}]".format),
        standard={"job_id": 0, "arrival": 1, "width": 2, "run_time": len(keys)} | limits,
        machine_size=float(size[0]) if size else None,
        title="Batsim workload",
    )
