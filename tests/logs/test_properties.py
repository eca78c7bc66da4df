"""Random jobs are written in each format and read back; damaged files raise only ValueError."""

import csv
import datetime
import gzip
import io
import json
import random
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from speedgym import load_trace, read_piecewise
from speedgym.workloads.log_replay import read_trace

START = datetime.datetime(2024, 2, 13)

jobs_lists = st.lists(
    st.tuples(st.integers(0, 10**7), st.integers(1, 10**6), st.integers(1, 4096)),
    min_size=1,
    max_size=12,
)


def date(seconds):
    return START + datetime.timedelta(seconds=seconds)


def as_swf(jobs):
    rows = (
        f"{n:4} {at:9} -1 {run} {width} -1 -1 {width}{' -1' * 10}\n" for n, at, run, width in jobs
    )
    return "; MaxProcs: 4096\n" + "".join(rows)


def as_sacct(jobs):
    lines = ["NCPUS|JobName|Submit|JobID|AllocTRES|Elapsed|"]
    for number, arrival, run_time, width in jobs:
        days, clock = run_time // 86400, f"{date(run_time):%H:%M:%S}"
        rest = f"cpu={width},gres/gpu=1|{f'{days}-' if days else ''}{clock}|"
        for name, step in ("a|b" if number % 3 else "job", ""), ("batch", ".batch"):
            lines.append(f"{width}|{name}|{date(arrival).isoformat()}|{number}{step}|{rest}")
    return "\n".join(lines) + "\n"


def as_batsim(jobs):
    listed = [
        {"id": n, "subtime": at, "res": width, "profile": f"p{n}"} for n, at, _, width in jobs
    ]
    profiles = {f"p{n}": {"type": "delay", "delay": run_time} for n, _, run_time, _ in jobs}
    return json.dumps({"nb_res": 4096, "jobs": listed, "profiles": profiles}, indent=1)


def as_table(header, rows, **dialect):
    file = io.StringIO()
    csv.writer(file, **dialect).writerows([header, *rows])
    return file.getvalue()


def as_csv(jobs):
    return as_table(["job_id", "submission_time", "duration", "num_gpu"], jobs)


def as_tsv(jobs):
    rows = [
        (n, f"{date(at):%d %b %Y %I:%M:%S %p}", date(at + 5), date(at + 5 + run_time), width)
        for n, at, run_time, width in jobs
    ]
    return as_table(["ID", "Created", "Started", "Finished", "Cores"], rows, delimiter="\t")


def as_spreadsheet(jobs):
    rows = [
        (n, f"{date(at):%Y/%m/%d %H:%M:%S}+01:00", f"{run_time:_},00".replace("_", "."), width)
        for n, at, run_time, width in jobs
    ]
    header = ["Job", "Submit Time", "Run Time (s)", "CPUs"]
    return "Übersicht\n\n" + as_table(header, rows, delimiter=";", quoting=csv.QUOTE_ALL)


WRITERS = [as_swf, as_sacct, as_batsim, as_csv, as_tsv, as_spreadsheet]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "latin-1"]


@pytest.mark.parametrize("write", WRITERS)
@settings(max_examples=25)
@given(jobs=jobs_lists, encoding=st.sampled_from(ENCODINGS), is_packed=st.booleans())
def test_random_jobs_read_back(write, jobs, encoding, is_packed):
    numbered = [(number, *job) for number, job in enumerate(jobs, 1)]
    content = write(numbered).encode(encoding)
    trace = load_trace(io.BytesIO(gzip.compress(content) if is_packed else content))
    numbers, arrivals, run_times, widths = zip(*sorted(numbered, key=lambda j: j[1]), strict=True)
    assert trace.ids == list(map(str, numbers))
    assert trace.recorded.arrival.tolist() == [arrival - arrivals[0] for arrival in arrivals]
    assert trace.recorded.run_time.tolist() == list(run_times)
    assert trace.recorded.width.tolist() == list(widths)


@pytest.mark.parametrize("write", WRITERS)
def test_a_file_of_many_blocks_reads_back(write, load, small_blocks):
    jobs = [(number, 997 * number, 1 + 331 * number, 1 + number % 7) for number in range(400)]
    recorded = load(write(jobs).encode("utf-16")).recorded
    assert list(zip(recorded.arrival, recorded.run_time, recorded.width, strict=True)) == [
        job[1:] for job in jobs
    ]


SPLINTERS = [
    *(bytes([byte]) for byte in b"\"'\n\r\t,;|#.:-+ e09[]{}\\\x00\x1b\xff\xc3"),
    *(b"nan", b"1e999", b"-1", b"9" * 400, b"null", b"\\ud800", b"Z", b"\xef\xbc\x91", b"Total,"),
]


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, length = rng.randrange(len(content) + 1), rng.choice([0, 1, 1, 3, 20, 10**6])
        copied = content[rng.randrange(len(content) + 1) :][: rng.randrange(40)]
        content = content[:at] + rng.choice([b"", copied, *SPLINTERS]) + content[at + length :]
    return content


def read_or_refuse(read, content):
    """Whether the content was read. A refusal must be ours, which start with the file's name."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            read(io.BytesIO(content))
    except ValueError as error:
        assert type(error) is ValueError and str(error).startswith("the stream"), content
        return False
    return True


@pytest.mark.parametrize("write", WRITERS)
def test_a_mutated_log_is_read_or_raises_value_error(write, rounds=150):
    rng = random.Random(write.__name__)
    clean = write([(1, 0, 90061, 2), (2, 86400, 30, 64), (3, 90000, 1500, 1)]).encode()
    files = [clean] * 8 + [gzip.compress(clean, mtime=0), clean.decode().encode("utf-16")]
    outcomes = {read_or_refuse(read_trace, mutated(rng.choice(files), rng)) for _ in range(rounds)}
    assert outcomes == {True, False}


def test_mutated_times_and_values_are_read_or_raise_value_error(rounds=150):
    rng = random.Random(0)
    files = [b"time,cap\n00:00,12\n08:30,3.5\n", b"0;1,5\n3;2\n", b"date,price\n2024-01-13,1\n"]
    contents = (mutated(rng.choice(files), rng) for _ in range(rounds))
    assert {read_or_refuse(read_piecewise, content) for content in contents} == {True, False}


DATE_SPELLINGS = [
    "%F %R",
    "%FT%T",
    "%d.%m.%Y %R",
    "%m/%d/%Y %I:%M %p",
    "%d/%m/%y %R",
    "%d %b %Y %R",
]


def spelled_series(rng):
    """Hourly values as someone might save them; the values; and the options they may need."""
    first = datetime.datetime(2024, rng.choice([1, 2, 6]), rng.choice([3, 12, 20]), 22)
    digits, mark = rng.randrange(4), rng.choice(".,")
    values = [round(rng.uniform(-50, rng.choice([90, 3000])), digits) for _ in range(4)]
    group = rng.choice(["", " ", "," if mark == "." else "."])
    spelling, currency = rng.choice(DATE_SPELLINGS), rng.choice(["{}", "{}", "€{}", "{} EUR"])
    rows = []
    for hour, value in enumerate(values):
        number = f"{value:_.{digits}f}".replace(".", mark).replace("_", group)
        rows.append(
            [f"{first + datetime.timedelta(hours=hour):{spelling}}", currency.format(number)]
        )
    rows = [["UTC", "EUR/MWh"]] * rng.randrange(2) + rows[:: rng.choice([1, -1])]
    rows += [["Total", "1"]] * rng.randrange(2)
    separator = rng.choice(";\t|" if group == "." else ",;\t|")
    table = as_table(["Time", "Price"], rows, delimiter=separator, quoting=rng.randrange(2))
    content = (rng.choice(["", "Prices of 2024\n\n"]) + table).encode(rng.choice(ENCODINGS[:3]))
    order = "month-first" if spelling.startswith("%m") else "day-first"
    return content, values, {"decimal": "point" if mark == "." else "comma", "date_order": order}


def test_a_series_in_any_spelling_reads_back_or_names_the_option_that_makes_it(rounds=80):
    rng, refusals = random.Random(0), 0
    for content, values, options in (spelled_series(rng) for _ in range(rounds)):
        try:
            read = read_piecewise(io.BytesIO(content))
        except ValueError as error:
            assert any(f"{name}={value!r}" in str(error) for name, value in options.items()), (
                content
            )
            read, refusals = read_piecewise(io.BytesIO(content), **options), refusals + 1
        assert (read.times.tolist(), read.values.tolist()) == ([0, 3600, 7200, 10800], values), (
            content
        )
    assert 0 < refusals < rounds / 2
