"""What OAR's oar2trace writes in its own format, OWF. It looks like SWF, but has other fields."""

import functools
from collections.abc import Sequence

from speedgym.logs.formats import swf
from speedgym.logs.table import Table
from speedgym.logs.text import Text

_FIELDS = {
    "job_id": "job_id",
    "arrival": "submission_time",
    "start": "start_time",
    "end": "stop_time",
    "estimate": "walltime",
    "width": "nb_default_ressources",
}


def oar_table(text: Text, columns: Sequence[str] | None = None) -> Table | None:
    is_titled = any(line.strip("; ").startswith("OAR trace workload") for line in text.head[:5])
    if columns is not None or not (is_titled or swf.stated(text, "OWF Format")):
        return None
    table = Table(
        text.name,
        "oar",
        list(_FIELDS.values()),
        functools.partial(swf.read_fields, text, swf.OAR_FIELDS),
        standard={purpose: position for position, purpose in enumerate(_FIELDS)},
        machine_size=swf.stated_count(text, "MaxProcs", "Nb Defaults Resource", "Nb Resources"),
        title="OAR workload (OWF)",
    )
    return swf.with_stated_clock(table, text)
