import numpy as np
import pandas as pd
import pytest

from speedgym import Piecewise, Problem, read_piecewise

SAVED = {
    "plain": "time,value\n0,12\n28800,3.5\n",
    "no header": "0,12\n28800,3.5\n",
    "any names": "a,b\n0,12\n28800,3.5\n",
    "columns swapped": "Cap (kW),Time\n12,0\n3.5,28800\n",
    "more columns": "tariff,from,price\nnight,0,12\nday,28800,3.5\n",
    "units, currency and totals": "time,price\n,$\n0,$12\n28800,$3.5E0\nTotal,$15.5\n",
    "ends alone": "until,price\n08:00,12\n24:00,3.5\n",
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
        ("time,value\n0,1\n-5,2\n", "line 3: time is '-5'"),
        ("time,value\n0,1\nnoon,2\n", "line 3: time is 'noon'"),
        ("time,value\n0,1\n5\n6,1\n", "line 3: it has fewer"),
        ("time,value\n5,1\n", "line 2.*time 0"),
        ("time,value\n0,1\n0,2\n", "line 3.*only once"),
        ("time,value\n0,1\n20,2\n", "period must be above the last time"),
        ("time,value\n", "no times and values"),
        ("time,cap,price\n0,1,2\n", "cannot tell"),
        ("0,1,2\n", "Name the 3 columns with columns="),
        ("time,value\n01/02/2024,1\n", "could swap. Say date_order='day-first'"),
    ],
)
def test_no_row_of_times_and_values_is_dropped(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_piecewise(saved(content), period=10)


DOWNLOADS = {
    "from and to": "From,To,Price\n2024-01-15 00:00,2024-01-15 00:15,1\n"
    "2024-01-15 00:15,2024-01-15 00:30,-2\n2024-01-15 00:30,2024-01-15 00:45,3\n",
    "to before from": "valid_to,valid_from,p\n2024-01-15T00:15Z,2024-01-15T00:00Z,1\n"
    "2024-01-15T00:30Z,2024-01-15T00:15Z,-2\n2024-01-15T00:45Z,2024-01-15T00:30Z,3\n",
    "a date, and times from and to": "Datum;von;Zone von;bis;Zone bis;Preis in ct/kWh\n"
    "15.01.2024;00:00;CET;00:15;CET;1,0\n15.01.2024;00:15;CET;00:30;CET;-2,0\n"
    "15.01.2024;00:30;CET;00:45;CET;3,0\n",
    "a date and an interval in one cell": "period,price\n2024-01-15 00:00-00:15,1\n"
    "2024-01-15 00:15-00:30,-2\n2024-01-15 00:30-00:45,3\n",
    "an offset, which is no interval": "time,price\n2024-01-15 00:00-05:00,1\n"
    "2024-01-15 00:15-05:00,-2\n2024-01-15 00:30-05:00,3\n",
    "ISO intervals": "time,price\n2024-01-15T00:00Z/2024-01-15T00:15Z,1\n"
    "2024-01-15T00:15Z/2024-01-15T00:30Z,-2\n2024-01-15T00:30Z/2024-01-15T00:45Z,3\n",
    "slashes in an interval's dates": "MTU (CET/CEST),Area,Day-ahead Price (EUR/MWh)\n"
    "15/01/2024 00:00:00 - 15/01/2024 00:15:00,BZN|AT,1\n"
    "15/01/2024 00:15:00 - 15/01/2024 00:30:00,BZN|AT,-2\n"
    "15/01/2024 00:30:00 - 15/01/2024 00:45:00,BZN|AT,3\n",
    "an index, and a name for the values": ",price\n2024-01-15 00:00,1\n2024-01-15 00:15,-2\n"
    "2024-01-15 00:30,3\n",
}


@pytest.mark.parametrize("content", DOWNLOADS.values(), ids=DOWNLOADS)
def test_prices_as_they_are_downloaded(saved, content):
    assert read_piecewise(saved(content)) == Piecewise([0, 900, 1800], [1, -2, 3])


def _local_series(first, step="1h"):
    """Twelve values over a change of the clocks, with Berlin's times as they are written."""
    times = pd.date_range(first, periods=12, freq=step, tz="Europe/Berlin")
    return [f"{time:%Y-%m-%d %H:%M},{value}\n" for value, time in enumerate(times)]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("step", [3600, 900])
@pytest.mark.parametrize("first", ["2023-03-26 01:00", "2023-10-29 01:00"])
@pytest.mark.parametrize("header", ["time,price", "time (CET/CEST),price"])
def test_local_times_across_a_change_of_the_clocks(saved, header, first, step, order):
    path = saved(f"{header}\n" + "".join(_local_series(first, f"{step}s")[::order]))
    zone = {} if "CET" in header else {"time_zone": "europe/berlin"}
    assert read_piecewise(path, **zone) == Piecewise(step * np.arange(12), np.arange(12))


def test_without_its_zone_neither_change_of_the_clocks_passes_in_silence(saved):
    with pytest.warns(UserWarning, match="gap from Sun 2023-03-26 01:00 .* time_zone="):
        read_piecewise(saved("time,price\n" + "".join(_local_series("2023-03-26"))))
    with pytest.raises(ValueError, match=r"line 5.*went back.*time_zone="):
        read_piecewise(saved("time,price\n" + "".join(_local_series("2023-10-29"))))


@pytest.mark.parametrize(
    ("day", "note", "values"),
    [
        ("2023-03-26", "was dropped", [0, 1, 3, 4]),
        ("2023-10-29", "serves both", [0, 1, 2, 2, 3, 4]),
    ],
)
def test_a_series_that_was_patched_to_24_rows_a_day(saved, day, note, values):
    path = saved("time,price\n" + "".join(f"{day} 0{hour}:00,{hour}\n" for hour in range(5)))
    with pytest.warns(UserWarning, match=f"line 4 .*{note}"):
        read = read_piecewise(path, time_zone="Europe/Berlin")
    assert read == Piecewise(3600 * np.arange(len(values)), values)


def test_of_several_columns_of_values_the_error_lists_each_and_any_can_be_named(saved):
    path = saved("time,area,SpotPriceDKK,SpotPriceEUR\n2024-01-15 00:00,DK1,745,100\n")
    with pytest.raises(
        ValueError, match=r"any of SpotPriceDKK, SpotPriceEUR\. Name one with value="
    ):
        read_piecewise(path)
    assert read_piecewise(path, value="eur").values == [100]
    with pytest.raises(ValueError, match="'spot' could be any of"):
        read_piecewise(path, value="spot")


def test_a_problem_refuses_a_negative_price_and_names_a_way_out_that_works():
    prices = Piecewise([0, 5], [2, -1])
    with pytest.raises(ValueError, match=r"-1 at time 5.*at_least\(0\)"):
        Problem(energy_weight=prices)
    assert Problem(energy_weight=prices.at_least(0)).energy_weight == Piecewise([0, 5], [2, 0])


@pytest.mark.parametrize(
    ("name", "value", "hours", "mean"),
    [  # as the files' own account gives them
        ("entsoe_poland_2022.csv", None, 8760, 166.7197),
        ("prices_germany_2023.csv", None, 8760, 95.1800),
        ("electricitymaps_britain_2023.csv", "direct", 1440, 133.1269),
        ("dacf_california_2021.csv", "carbon_intensity", 4416, 208.5092),
    ],
)
def test_real_downloads(grid, name, value, hours, mean):
    read = read_piecewise(grid / name, value=value)
    assert np.array_equal(read.times, 3600 * np.arange(hours))
    assert read.values.mean() == pytest.approx(mean, abs=1e-4)


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        ("date,hour,price\n2024-01-15,1,1\n2024-01-15,2,2\n", "0 or from 1", {"stamps": "end"}),
        (
            "UTC,local end,price\n2024-01-15 01:00,2024-01-15 02:00,1\n"
            "2024-01-15 02:00,2024-01-15 03:00,2\n",
            "may be a start",
            {"stamps": "start"},
        ),
        (
            "time,area,price\n0,DK1,1\n0,DK2,7\n3600,DK1,2\n3600,DK2,8\n",
            "only once",
            {"where": {"area": "DK1"}},
        ),
        ("time,price,unit\n0,1,a\n9,5,b\n3600,2,a\n", "mixes the units", {"where": "unit=a"}),
        ("time,price\n45306.0,1\n45306.0416667,2\n", "spreadsheet's date", {"time_unit": "d"}),
    ],
)
def test_two_readings_name_the_option_that_settles_them(saved, content, message, options):
    with pytest.raises(ValueError, match=f"{message}.* {next(iter(options))}="):
        read_piecewise(saved(content))
    assert read_piecewise(saved(content), **options) == Piecewise([0, 3600], [1, 2])


def test_each_end_closes_the_interval_since_the_one_before(saved):
    rows = "".join(f"2024-01-15 {end},{at}\n" for at, end in enumerate(["01:00", "02:00", "02:15"]))
    assert read_piecewise(saved("until,price\n" + rows)).times.tolist() == [0, 3600, 7200]


@pytest.mark.parametrize(("day", "count"), [("01-15", 96), ("03-31", 92), ("10-27", 100)])
def test_a_days_quarter_hours_may_be_numbered_through(saved, day, count):
    rows = "".join(f"2024-{day},{number + 1},{number}.5\n" for number in range(count))
    read = read_piecewise(saved("Date,Period,Price\n" + rows), time_zone="Europe/Rome")
    assert read == Piecewise(900 * np.arange(count), np.arange(count) + 0.5)


@pytest.mark.parametrize(
    "part", [lambda n: n + 1, lambda n: n % 4 + 1, lambda n: n % 4 * 15, lambda n: n % 4 * 15 + 15]
)
def test_quarters_beside_an_hours_number(saved, part):
    rows = "".join(f"20240115,{n // 4 + 1},{part(n)},{n}.5\n" for n in range(96))
    read = read_piecewise(saved("Date,Hour,Interval,Price\n" + rows))
    assert read == Piecewise(900 * np.arange(96), np.arange(96) + 0.5)


def test_json_records_and_a_dataframe_are_series_too(saved):
    frame = pd.DataFrame({"time": [0, 5], "price": [1.5, 2]})
    in_json = saved(f'{{"total": 2, "data": {frame.to_json(orient="records")}}}')
    assert read_piecewise(frame) == read_piecewise(in_json) == Piecewise([0, 5], [1.5, 2])
