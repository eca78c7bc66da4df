"""A file as people save it gives the same jobs as a clean one, or a message with the cause."""

import bz2
import gzip
import lzma

import pytest
from xopen import xopen

from speedgym import Jobs
from speedgym.workloads.log_replay import read_trace

CLEAN = "id,submit time,duration,gpus\nZoë,0,1200.5,1\nb,30.25,60,4\nc,90,7,16\n"
JOBS = Jobs([0, 30.25, 90], [1200.5, 120, 28])
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": CLEAN.encode("latin-1"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr crlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace("submit time", "submit").replace(",", "   "),
    "decimal commas": EUROPEAN,
    "thousands points": "sep=;\n" + EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\u202f200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "header in capitals": HEADER.upper() + "".join(ROWS),
    "header as a comment": "# " + CLEAN,
    "title": "Jobs by submit time and duration\nExported,2024-03-01\n\n" + CLEAN,
    "padded title": "Report,,,\n,,,\n" + CLEAN,
    "empty rows": HEADER + "\n" + ROWS[0] + ",,,\n  \n" + "".join(ROWS[1:]) + ",,,\n\n",
    "comments": "# jobs\n" + HEADER + "#x,1,1,1\n" + "".join(ROWS),
    "unsorted": HEADER + "".join(reversed(ROWS)),
    "closing separators": HEADER + "".join(ROWS).replace("\n", ",\n"),
    "line break in a cell": HEADER[:-1] + ",note\n" + "".join(ROWS).replace("\n", ',"x,\ny"\n'),
    "script in a cell": HEADER[:-1] + ",note\n" + "".join(ROWS).replace("\n", ',"x\n# y"\n'),
    "row of units": HEADER + ",s,ms,\nZoë,0,1200500,1\nb,30.25,60000,4\nc,90,7000,16\n",
    "exponents": CLEAN.replace("1200.5", "1.2005E+03"),
    "full-width digits": CLEAN.replace("60", "\uff16\uff10"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_gives_the_same_jobs(saved, load, content):
    assert read_trace(saved(content), alpha=2) == JOBS
    assert (load(content).ids, load(content).rows) == (["Zoë", "b", "c"], 3)


def test_the_content_tells_the_packing_whatever_the_name(tmp_path):
    with xopen(tmp_path / "packed.xz", "w", format="zst", threads=0) as file:
        file.write(CLEAN)
    (tmp_path / "plain.gz").write_text(CLEAN, "utf-8")
    for name in "packed.xz", "plain.gz":
        assert read_trace(tmp_path / name, alpha=2) == JOBS


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-32"])
@pytest.mark.parametrize("name", ["€", "ß", "ñ", "ÅÄÖ", "“x”", "encoding=latin_1 é"])
def test_a_small_table_keeps_its_letters(load, name, encoding):
    assert load(f"id\tarrival\tsize\n{name}\t369\t1\n".encode(encoding)).ids == [name]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("at", [*range(4092, 4098), 50_000])
def test_the_first_accent_may_come_anywhere(load, small_blocks, encoding, at):
    trace = load(("arrival,size,id\n0,1,".ljust(at) + "€ë\n").encode(encoding))
    assert trace.ids == ["€ë"]
    assert trace.encoding == encoding


def test_utf8_with_a_mark_and_a_stray_byte_is_read_as_latin_1(load):
    assert load(b"\xef\xbb\xbfarrival,size,id\n0,1,Zo\xeb\n").ids == ["Zoë"]


def test_an_encoding_that_is_not_guessed_can_be_named(load):
    log = "id,arrival,size\nцикл,0,1\n"
    assert load(log.encode("cp1251"), encoding="cp1251").ids == ["цикл"]
    assert load(log.encode("utf-8-sig"), encoding="UTF-8").ids == ["цикл"]
    with pytest.raises(ValueError, match=r"log: it is not UTF-8 text.*--encoding"):
        load(log.encode("cp1251"), encoding="utf-8")


def test_utf_16_without_its_mark_is_named(load):
    with pytest.raises(ValueError, match="--encoding utf-16-le"):
        load(CLEAN.encode("utf-16-le"))
    assert load(CLEAN.encode("utf-16-le"), encoding="utf-16-le").ids == ["Zoë", "b", "c"]


def test_a_row_of_totals_is_no_job(load):
    trace = load(CLEAN + "Total,120.25,1267.5,21\n")
    assert (trace.usable, trace.left_out[0].reason) == (3, "it holds totals")


def test_odd_lines_among_many_regular_ones_are_found(load):
    rows = [f"{number},{number + 1},note\n" for number in range(30_000)]
    for at in range(1000, 30_000, 9000):
        rows[at] = f'\n# remark\n{at},{at + 1},"' + "line\n" * 5000 + '"\n'
    trace = load("arrival,size,note\n" + "".join(rows) + "1,0,\n\n")
    assert trace.recorded.size.tolist() == list(range(1, 30_001))
    assert trace.left_out[0].place == f"line {30_002 + 4 * 5002}"


def test_ids_may_start_like_comments(load):
    assert load("id,arrival,size\n#1,0,1\n#2,0,1\n").ids == ["#1", "#2"]


def test_line_numbers_hold_across_blocks_and_cells_with_line_breaks(load, small_blocks):
    rows = [f'{number},1,"two\r\nlines"\r\n' for number in range(300)]
    rows += [f"{number},1,one\r\n" for number in range(300)]
    trace = load("arrival,size,note\r\n" + "".join(rows) + "9,0,\r\n" + rows[-1])
    assert (trace.usable, trace.left_out[0].place) == (601, "line 902")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2024-03-13T23:00:00", "2024-03-14 00:30"),
        ("2024-03-13 23:00:00.2500000", "2024-03-14T00:30:00,25"),
        ("2024/3/13 23:00", "2024.03.14 00:30:00"),
        ("13/03/2024 23:00", "14/03/2024 00:30"),
        ("3/13/24 11:00 PM", "3/14/24 12:30:00 a.m."),
        ("13.03.2024, 23:00", "14.03.2024, 00:30"),
        ("13-Mar-2024 23:00", "Thursday, March 14th, 2024 at 00:30"),
        ("Wed Mar 13 23:00:00 CET 2024", "Wed, 13 Mar 2024 23:30:00 GMT"),
        ("2024-03-13T23:00:00Z", "2024-03-14T06:00:00+05:30"),
        ("2024-03-13 23:00:00 +0000 UTC", "2024-03-13 20:30:00-04"),
        ("2024-02-29 23:00", "1 Mar 2024 00:30"),
        ("20240313230000", "20240314003000"),
        ("20240313T230000Z", "20240314T003000Z"),
        ("1710370800", "1710376200"),
        ("1710370800000", "1710376200000"),
        ("1710370800000000000", "1710376200000000000"),
        ("00:10:00", "01:40:00"),
    ],
)
def test_spellings_of_two_arrivals_ninety_minutes_apart(load, first, second):
    trace = load(f"arrival\tduration\n{first}\t1\n{second}\t1\n")
    assert trace.recorded.arrival.tolist() == pytest.approx([0, 5400], abs=1e-6)


def test_dates_and_times_may_stand_in_two_columns(load):
    trace = load("Date,Time,duration\n2024-03-13,11:00 PM,1\n2024-03-14,12:30 AM,1\n")
    assert trace.recorded.arrival.tolist() == [0, 5400]


@pytest.mark.parametrize(
    "spelling",
    [
        *("93784.5", "1-02:03:04.5", "26:03:04.500", "1 day, 2:03:04.5", "1 days 02:03:04.500000"),
        *("1.02:03:04.5", "1:02:03:04.5", "1d2h3m4.5s", "1 day, 2 hours and 184.5 sec"),
        *("P1DT2H3M4.5S", "PT93784.5S", "93784500 ms", "1563:04.5", "93 784.5"),
    ],
)
def test_spellings_of_a_run_time(load, spelling):
    assert load(f"arrival\tduration\n0\t{spelling}\n").recorded.run_time.tolist() == [93784.5]


@pytest.mark.parametrize(
    "name", ["duration (h)", "runtime_hours", "Elapsed [hr]", "DurationInHours"]
)
def test_a_header_may_give_the_unit(load, name):
    assert load(f"arrival,{name}\n0,1.5\n").recorded.run_time.tolist() == [5400]


@pytest.mark.parametrize(
    ("rows", "message", "settling", "arrival", "run_time"),
    [
        ("01/02/2024;1 02/02/2024;1", "could swap", {"date_order": "day-first"}, 86400, 1),
        ("01/02/2023;1 02/02/2023;1", "could swap", {"date_order": "month-first"}, 31 * 86400, 1),
        ("0;1,234 5;1,234", "decimals or thousands", {"decimal": "comma"}, 5, 1.234),
        ("0;1.234 5;1.234", "decimals or thousands", {"decimal": "comma"}, 5, 1234),
        ("0;1:30 5;1:30", "hours:minutes or", {"run_time_unit": "min"}, 5, 90),
        ("45365.25;1 45365.75;1", "spreadsheet's date", {"time_unit": "d"}, 43200, 1),
        ("2024-07-01T12:00Z;1 2024-07-01T15:00;1", "zone", {"time_zone": "Europe/Berlin"}, 3600, 1),
        ("2024y060;1 2024y061;1", "cannot be read", {"date_format": "%Yy%j"}, 86400, 1),
    ],
)
def test_an_ambiguous_value_names_its_line_and_the_option_that_settles_it(
    load, rows, message, settling, arrival, run_time
):
    log = "arrival;duration\n" + rows.replace(" ", "\n") + "\n"
    flag = "--" + next(iter(settling)).replace("_", "-")
    with pytest.raises(ValueError, match=rf"line \d.*{message}.*{flag}"):
        load(log)
    recorded = load(log, **settling).recorded
    assert (recorded.arrival[-1], recorded.run_time[-1]) == (arrival, run_time)


def test_other_cells_settle_the_order_of_day_and_month_and_the_decimal_mark(load):
    trace = load("submit,start,end\n01/02/2024,01/02/2024,14/02/2024\n")
    assert trace.recorded.run_time.tolist() == [13 * 86400]
    assert load("arrival;size\n0,5;1,250\n").recorded.size.tolist() == [1.25]
    assert load("arrival;size\n0,5;1.250\n").recorded.size.tolist() == [1250]


def test_points_among_whole_numbers_between_tabs_are_not_taken_for_decimals(load):
    with pytest.raises(ValueError, match="--decimal"):
        load("arrival\tduration\n0\t950\n5\t1.200\n")


def test_dates_in_both_orders_stop_the_reading(load):
    with pytest.raises(ValueError, match=r"line 3.*month first.*line 2"):
        load("arrival,size\n13/02/2024,1\n02/14/2024,1\n")


def test_a_date_that_does_not_exist_costs_its_row(load):
    trace = load("arrival,size\n2023-02-27,1\n2023-02-28,1\n2023-02-29,1\n2023-03-01 25:00,1\n")
    assert (trace.usable, trace.left_out[0].count) == (2, 2)


def test_a_time_zone_allows_for_daylight_saving(load):
    log = "arrival,size\n2024-03-31 01:00,1\n2024-03-31 04:00,1\n"
    assert load(log).recorded.arrival[1] == 3 * 3600
    assert load(log, time_zone="Europe/Berlin").recorded.arrival[1] == 2 * 3600


def test_a_start_in_1970_means_that_the_job_never_ran(load):
    trace = load("submit,start,end\n1700000000,1700000001,1700000009\n1700000000,0,1700000009\n")
    assert (trace.usable, trace.left_out[0].reason) == (1, "the start is not set")
    assert load("arrival,size\n1970-01-01 00:00:00,1\n1970-01-01 00:00:09,1\n").usable == 2
