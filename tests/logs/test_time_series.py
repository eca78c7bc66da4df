import pytest

from speedgym import Piecewise
from speedgym.logs import read_piecewise

SAVED = {
    "plain": "time,value\n0,12\n28800,3.5\n",
    "no header": "0,12\n28800,3.5\n",
    "any names": "a,b\n0,12\n28800,3.5\n",
    "columns swapped": "Cap (kW),Time\n12,0\n3.5,28800\n",
    "more columns": "tariff,from,price\nnight,0,12\nday,28800,3.5\n",
    "hours": "hour,budget\n0,12\n8,3.5\n",
    "times of day": "00:00,12\n08:00,3.5\n",
    "dates": "date,price\n2024-03-14 00:00,12\n2024-03-14 08:00,3.5\n",
    "dates and times": "date,time,price\n14.03.2024,00:00,12\n14.03.2024,08:00,3.5\n",
    "unix times": "timestamp,price\n1700000000,12\n1700028800,3.5\n",
    "spreadsheet": "Tarif\r\n\r\nZeit;Höhe\r\n28800;3,5\r\n0;12\r\n;\r\n".encode("utf-16"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_times_and_values_as_people_save_them(saved, content):
    assert read_piecewise(saved(content), "1d") == Piecewise([0, 28800], [12, 3.5], period=86400)


def test_the_encoding_can_be_named(saved):
    path = saved("time,value\n0,12\n28800,3.5\n".encode("cp500"))
    assert read_piecewise(path, encoding="cp500") == Piecewise([0, 28800], [12, 3.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,value\n0,1\n5,\n", "line 3: value is ''"),
        ("time,value\n0,1\n5,-2\n", "line 3: value is '-2'"),
        ("time,value\n0,1\nnoon,2\n", "line 3: time is 'noon'"),
        ("time,value\n0,1\n5\n6,1\n", "line 3: it has fewer"),
        ("time,value\n5,1\n", "line 2.*time 0"),
        ("time,value\n0,1\n0,2\n", "line 3.*only once"),
        ("time,value\n0,1\n20,2\n", "period must be above the last time"),
        ("time,value\n", "no times and values"),
        ("time,cap,price\n0,1,2\n", "cannot tell"),
        ("0,1,2\n", "a time and a value on each line"),
        ("time,value\n01/02/2024,1\n", "could swap. Write dates as"),
    ],
)
def test_no_row_of_times_and_values_is_dropped(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_piecewise(saved(content), period=10)
