"""The usual names of columns, and how well a column's name suits each purpose."""

import functools
import re
import unicodedata
from collections.abc import Sequence

from speedgym.logs.clock import UNITS, TimeUnit


def _timed(stems: str, endings: Sequence[str] = ("", "time", "timestamp", "ts")) -> str:
    return " ".join(stem + ending for stem in stems.split() for ending in endings)


def _counted(nouns: str) -> str:
    forms = "{} {}s n{} n{}s num{} num{}s number{}s nb{}s {}num {}count {}number"
    return " ".join(form.format(noun) for noun in nouns.split() for form in forms.split())


def _qualified(names: str, qualifiers: str) -> str:
    return " ".join(f"{q}{name} {name}{q}" for name in names.split() for q in qualifiers.split())


_SUBMIT = "arrival arrive arrived submit submitted submission release creation created"
_QUEUED = "queued enqueue enqueued create"
_START = "start started begin scheduled starting launch"
_END = "end ended finish finished completion completed stop deletion"
_DATE = "date", "datetime"
_CPU, _HELD, _ASKED = (
    "cpu core proc processor cpucore vcpu",
    "alloc allocated used",
    "req requested",
)
_GPUS, _NODES = _counted("gpu"), "nodes nnodes numnodes numbernodes nodenum nodecount"

# For each purpose, groups of names from the most usual to the least. Names in a group are equals.
_USUAL = {
    "arrival": (
        f"{_timed(_SUBMIT)} subtime",
        f"{_timed(_SUBMIT, _DATE)} {_timed(_QUEUED)} timesubmit qtime qdate",
        "timestamp datetime",
        "time ts t",
        "date",
    ),
    "run_time": (
        "runtime duration elapsed elapsedtime executiontime exectime runningtime runduration "
        "servicetime processingtime remotewallclocktime",
        "elapsedraw bursttime walltimeused usedwalltime resourcesusedwalltime wallclockused",
    ),
    # A wall time may be a limit and a run may be a counter, so these serve if nothing else does.
    "wall_time": ("run walltime wallclock wallclocktime wallduration ruwallclock",),
    "start": (_timed(_START), f"{_timed(_START, _DATE)} timestart"),
    "end": (_timed(_END), f"{_timed(_END, _DATE)} timeend"),
    "size": ("size work", "tokens"),
    "context_tokens": (
        "contexttokens inputtokens prompttokens requesttokens numprefilltokens inputlength",
    ),
    "generated_tokens": (
        "generatedtokens outputtokens completiontokens responsetokens numdecodetokens outputlength",
    ),
    "width": ("width", "res parallelism requestednumberresources requestednumberprocessors"),
    "cpus": (
        _counted(_CPU),
        _qualified(_counted(_CPU), _HELD),
        _qualified(_counted(_CPU), _ASKED),
        "slots nslots numslots nallocslot nallocslots nbresources",
    ),
    "gpus": (_GPUS, _qualified(_GPUS, _HELD), _qualified(_GPUS, _ASKED)),
    "nodes": (_NODES, _qualified(_NODES, _HELD), _qualified(_NODES, _ASKED)),
    "job_id": (
        "jobid idjob",
        "id",
        "job globaljobid jobnumber jobno taskid requestid podname",
        "name jobname",
    ),
    "wait": ("wait waittime waitingtime waited queuewait queuewaittime queuedelay",),
    "job_alpha": ("alpha α",),
    "job_weight": ("weight",),
    "estimate": (
        "estimate runlimit resourcelistwalltime estimatedruntime runtimeestimate estimatedtime "
        + _qualified("time walltime wall wallclock wallclocktime runtime", f"{_ASKED} limit"),
        "timelimitraw",
        "walltime",
    ),
    "eligible": (f"{_timed('eligible')} timeeligible",),
    "energy": ("consumedenergyraw", "energy consumedenergy energyconsumed energyused"),
    "user": ("user username owner", "userid uid iduser"),
    "partition": ("partition", "queue qname queuename"),
    "cluster": ("cluster clustername",),
    "node_list": ("nodelist",),
}
_RANKS = {
    purpose: {
        name: rank for rank, names in reversed([*enumerate(groups)]) for name in names.split()
    }
    for purpose, groups in _USUAL.items()
}
_TIMES = ("arrival", "run_time", "wall_time", "start", "end", "estimate", "wait")
# What a log may have measured of each job: a field of `Recorded`, and the units that it may have.
MEASURED = {
    "energy": {
        "j": 1.0,
        "joule": 1.0,
        "joules": 1.0,
        "kj": 1e3,
        "mj": 1e6,
        "wh": 3600.0,
        "kwh": 3.6e6,
    },
}
_PADDED = 10  # added to the rank of a usual name with a neutral word, such as job_duration
LOOSE = 20  # the rank of any other name that contains a usual one
_ANY_TIME = 2  # the first rank of arrivals whose names say only that they are times
_FILLERS = {"of", "at", "in", "on"}
_NEUTRAL = {"job", "task", "pod", "request", "total", "actual", "utc", "unix", "epoch", "local"}
_TELLING = {
    "arrival": {"arrival", "submit", "submitted", "submission"},
    "run_time": {"duration", "runtime", "elapsed"},
}
# Words that make a longer name mean something else: a limit, a wait, a statistic, a person.
_MISLEADING = re.compile(
    r"req(uested)?|limit|max|min(imum)?|est(imated?)?|expected|predicted|planned|wait(ing)?|"
    r"queue[d]?|pending|cpu|gpu|mean|avg|average|inter|rate|gap|delay|line|host|user|by|id|dir|"
    r"count|order|type|env|version|name|class"
)


@functools.lru_cache(maxsize=4096)
def _words(name: str) -> tuple[str, ...]:
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    plain = re.sub(r"\bk (?=Wh?\b|J\b)", "k", plain.replace("_", " "))
    return tuple(re.findall(r"[^\W_]+", plain.lower()))


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(_words(name))


def spoken(name: str) -> str:
    """A name as lower-case words, without those such as `of`."""
    return " ".join(word for word in _words(name) if word not in _FILLERS)


def unit_in(name: str) -> TimeUnit | None:
    """The unit of time that a name ends in, as in `runtime_ms` or `Duration (h)`."""
    words = [word for word in _words(name) if word not in _NEUTRAL]
    return UNITS.get(words[-1]) if words and len(key(name)) > 1 else None


@functools.lru_cache(maxsize=4096)
def stem(name: str) -> str:
    """The key of a name without a unit of time, a remark in brackets, and words such as `of`."""
    bare = re.sub(r"(?<=\S)\s*[(\[][^()\[\]]*[)\]]\s*$", "", unicodedata.normalize("NFKC", name))
    return " ".join(word for word in _words(bare) if word not in _FILLERS)


@functools.lru_cache(maxsize=2**14)
def rank(name: str, purpose: str) -> int | None:
    """How usual a name is for a purpose, 0 being the most; None if it does not suit."""
    ranks, words = _RANKS.get(purpose, {}), stem(name[:200]).split()
    units = UNITS if purpose in _TIMES else MEASURED.get(purpose, ())
    if len(words) > 1 and words[-1] in units:
        words.pop()
    if (exact := ranks.get("".join(words))) is not None:
        return exact
    if (padded := ranks.get("".join(word for word in words if word not in _NEUTRAL))) is not None:
        is_length = purpose == "arrival" and padded >= _ANY_TIME and {"total", "actual"} & {*words}
        return None if is_length else _PADDED + padded
    is_told = _TELLING.get(purpose, set()).intersection(words) and len(words) <= 4
    return LOOSE if is_told and not any(map(_MISLEADING.fullmatch, words)) else None


def most_usual(names: Sequence[str], purposes: Sequence[str]) -> list[int]:
    """The positions of the names that suit any of `purposes` best. More than one is a tie."""
    ranked = [
        (found, position)
        for position, name in enumerate(names)
        for purpose in purposes
        if (found := rank(name, purpose)) is not None
    ]
    top = min(ranked, default=(0, 0))[0]
    best = {position: key(names[position]) for found, position in ranked if found == top}
    distinct = set(best.values())
    return [
        position
        for position, longer in best.items()
        if not any(shorter != longer and shorter in longer for shorter in distinct)
    ]


def purposes_served(names: Sequence[str]) -> int:
    """How many purposes these names could serve: a measure of how like a header they are."""
    of_a_job = list(_USUAL)[: list(_USUAL).index("estimate")]
    worded = [name for name in names if not name[:1].isdigit()]
    return sum(any(rank(name, purpose) is not None for name in worded) for purpose in of_a_job)


def positions_named(names: Sequence[str], wanted: str) -> list[int]:
    """The columns that a user means by `wanted`: those spelled so, or else nearly so."""
    exactly = [at for at, name in enumerate(names) if name == wanted]
    in_short = [
        at for at, name in enumerate(names) if name in (f"jobs[].{wanted}", f"field {wanted}")
    ]
    by_key = [at for at, name in enumerate(names) if key(name) == key(wanted) != ""]
    by_stem = [at for at, name in enumerate(names) if key(stem(name)) == key(wanted) != ""]
    return exactly or in_short or by_key or by_stem


def listed(names: Sequence[str], most: int = 30) -> str:
    shown = [name[:40] for name in names if name]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
