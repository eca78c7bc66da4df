import gzip
import tracemalloc

import numpy as np
import pytest

from speedgym.logs import load_trace, text

LOG = "arrival,size,note\n" + "".join(f"{number},1,fine\n" for number in range(200))
SWF_ROW = "1 0 -1 5 4" + " -1" * 13 + "\n"

BAD = {
    "empty": (b"", "is empty"),
    "blank": (b"\xef\xbb\xbf \r\n\r\n", "is empty"),
    "empty gzip": (gzip.compress(b""), "is empty"),
    "binary": (np.random.default_rng(0).bytes(5000), "binary"),
    "zeros": (bytes(5000), "binary"),
    "workbook": (b"PK\x03\x04" + bytes(50), "Excel workbook"),
    "web page": ("<!DOCTYPE html>\n<p>Not found</p>", "web page"),
    "prose": ("Nothing\nhere\n", "no table"),
    "cut-off gzip": (gzip.compress(LOG.encode())[:-20], "cut off"),
    "damaged gzip": (gzip.compress(LOG.encode())[:-8] + bytes(8), "damaged"),
    "cut-off utf-16": (LOG.encode("utf-16")[:-1], "cut off"),
    "cut-off row": (LOG + "200,1", "line 202.*cut off"),
    "cut-off quote": (LOG + '200,1,"fi', "line 202.*cut off"),
    "cut-off time": ("arrival,elapsed\n0,00:10:15\n1,00:10:1", "line 3.*cut off"),
    "cut-off swf": (SWF_ROW * 2 + SWF_ROW[:12], "line 3.*cut off"),
    "cut-off second job": ("; MaxProcs: 4\n" + SWF_ROW + SWF_ROW[:25], "line 3.*cut off"),
    "cut-off json": ('{"jobs": [{"id": 1, "subtime"', "cut off"),
    "invalid json": ('{"jobs": [\n{"id": 1,}]}', "line 2: not valid JSON"),
    "json without jobs": ('{"jobs": []}', "no jobs"),
    "json by column": ('{"arrival": {"0": 0}, "size": {"0": 1}}', 'orient="records"'),
    "json by row label": ('{"0": {"arrival": 0, "size": 1}}', 'orient="records"'),
    "split json": ('{"columns": ["arrival", "size"], "data": [[0, 1]]}', 'orient="records"'),
    "json of bare rows": ("[[0, 1], [2, 1]]", 'orient="records"'),
    "stray quote": (LOG.replace("\n5,1,", '\n5,1,"'), "line 7: a quote opens"),
    "only a header": ("arrival,size\n", "no usable job"),
    "only comments": ("; Version: 2.2\n", "no usable job"),
    "no usable job": ("arrival,size\n0,0\n1,0\n", "no usable job: 2 rows.*size is 0.*line 2"),
    "deep json": ('{"jobs": ' + "[" * 100_000, "nested over 64"),
    "long line": (LOG + "9" * (2**20 + 1) + "\n", "line 202.*1,048,576 bytes"),
    "too wide": ("arrival,size" + ",x" * 10_000 + "\n", "10,000 columns"),
}


@pytest.mark.parametrize(("content", "message"), BAD.values(), ids=BAD)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(load, content, message):
    with pytest.raises(ValueError, match=rf"log\b.*{message}") as raised:
        load(content)
    assert "\n" not in str(raised.value)


def test_what_is_no_file_is_named(tmp_path):
    for source, message in (tmp_path, "folder"), (tmp_path / "x", "No such file"), (3, "is a int"):
        with pytest.raises(ValueError, match=message):
            load_trace(source)


def test_an_open_file_that_cannot_be_decoded_is_not_read_in_part(saved):
    path = saved(LOG.encode() + b"1,1,x\n" * 20_000 + b"1,1,\xeb\n" + b"1,1,x\n" * 20_000)
    with path.open(encoding="utf-8") as file, pytest.raises(ValueError, match="not UTF-8"):
        load_trace(file)


def test_a_stream_without_end_is_refused():
    class Endless:
        def read(self, size):
            return b"9" * size

    with pytest.raises(ValueError, match=r"line 1: the line is over"):
        load_trace(Endless())


def test_brackets_in_strings_are_not_depth_and_json_may_be_one_long_line(load):
    note = '\\"' + "[" * 2**20
    assert load(f'[{{"arrival": 0, "size": 1, "note": "{note}"}}]').usable == 1


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MOST_BYTES", 2**26, "GiB, the limit"),
        ("ANY_PACKING_UP_TO", 2**26, "times its size"),
        ("MOST_LINES", 2**24, "lines, the limit"),
    ],
)
def test_a_file_over_a_limit_is_refused_without_being_held(
    saved, monkeypatch, limit, value, message
):
    monkeypatch.setattr(text, limit, value)
    path = saved(gzip.compress(b"arrival,size\n") + gzip.compress(b"1,1\n" * 2**18) * 2**10)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            load_trace(path)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def test_the_limits_lie_above_ten_million_jobs():
    jobs, rows_a_job, bytes_a_row = 10_000_000, 4, 500
    assert jobs * rows_a_job < text.MOST_LINES
    assert jobs * rows_a_job * bytes_a_row < text.MOST_BYTES
    assert jobs * 400 < text.MOST_WHOLE_BYTES
