"""Series as markets publish them. Each file below holds the price k in the k-th hour of a day."""

import dataclasses
import datetime as dt
import json
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from speedgym.site.calendars import Span, make_calendar
from speedgym.site.series import Source
from speedgym.site.units import CAP, PRICE

BERLIN, LONDON, HOUR = ZoneInfo("Europe/Berlin"), ZoneInfo("Europe/London"), 3600
MINUTE = dt.timedelta(minutes=1)


def utc(moment):
    return moment.astimezone(dt.UTC)


def in_turn(start):
    """An hour's number in its day, from 1 to 23, 24 or 25."""
    return round((utc(start) - utc(start.replace(hour=0, fold=0))).total_seconds() / HOUR) + 1


# A header, and a row's times from the start and the end of its hour in Berlin.
LAYOUTS = {
    "end first": ("endtime,starttime", lambda a, b: f"{b.isoformat()},{a.isoformat()}"),
    "ends in UTC": (
        "UTC Timestamp (Interval Ending),Local (Interval Beginning),Local (Interval Ending)",
        lambda a, b: f"{utc(b):%F %R},{a:%F %R},{b:%F %R}",
    ),
    "ends alone": ("Period end", lambda a, b: f"{b:%F %R}"),
    "hour ending": ("Date,HE", lambda a, b: f"{a:%F},{a.hour + 1:02}:00"),
    "hours from 1": ("Date,Hour", lambda a, b: f"{a:%F},{a.hour + 1}"),
    "hours from 0": ("Date,Hour", lambda a, b: f"{a:%F},{a.hour}"),
    "hours under another name": ("Dato,Timenummer", lambda a, b: f"{a:%F},{a.hour + 1}"),
    "hours in turn": ("Data,Ora", lambda a, b: f"{a:%d/%m/%Y},{in_turn(a)}"),
    "hours by their end": ("Date,Hr_End", lambda a, b: f"{a:%F},{b.hour or 24}"),
    "a date in parts": ("Year,Month,Day,Period", lambda a, b: f"{a:%Y,%m,%d},{in_turn(a)}"),
    "an end beside": ("Interval,GMTIntervalEnd", lambda a, b: f"{b:%F %R},{utc(b):%F %R}"),
    "an end twice": ("time,interval end", lambda a, b: f"{b:%F %R},{b:%F %R}"),
    "an hour after its date": ("Date (HE)", lambda a, b: f"{a:%m/%d/%Y} {a.hour + 1:02}"),
    "Britain's periods": ("SettlementDate,SettlementPeriod", lambda a, b: f"{a:%F},{in_turn(a)}"),
    "to :59": ("from,to", lambda a, b: f"{a:%F %R},{a + 59 * MINUTE:%F %R}"),
    "days that end at 24:00": ("Date,Time", lambda a, b: f"{a:%F},{a.hour + 1:02}:00"),
    "hours with no-break spaces": (",Hours", lambda a, b: f"{a:%F},{a:%H}\xa0-\xa0{b:%H}"),
    "hours of the afternoon": ("Date,Hour", lambda a, b: f"{a:%F},{a:%I %p}"),
    "four digits": ("Date,Time", lambda a, b: f"{a:%Y%m%d},{a:%H%M}"),
    "four digits as a number": ("Date,Time", lambda a, b: f"{a:%F},{100 * a.hour}"),
    "end first in Dutch": ("tot,van", lambda a, b: f"{b:%F %R},{a:%F %R}"),
    "Unix time with its unit": ("time_ms", lambda a, b: f"{1000 * a.timestamp():.0f}"),
    "GMT/BST": ("Time (GMT/BST)", lambda a, b: f"{a.astimezone(LONDON):%F %R}"),
    "a zone's name": ("Time (Europe/London)", lambda a, b: f"{a.astimezone(LONDON):%F %R}"),
    "EST": ("Time (EST)", lambda a, b: f"{utc(a) - 300 * MINUTE:%F %R}"),
    "a column of zones": ("Datum,von,Zeitzone von", lambda a, b: f"{utc(a):%F,%R},UTC"),
}


def day(date):
    first = dt.datetime.fromisoformat(date).replace(tzinfo=BERLIN)
    hours = round((utc(first + 1440 * MINUTE) - utc(first)).total_seconds() / HOUR)
    edges = [(utc(first) + 60 * k * MINUTE).astimezone(BERLIN) for k in range(hours + 1)]
    return edges, Span("log", first.timestamp(), BERLIN, hours * HOUR, 7 * 86400, 1000)


def prices(path, span):
    levels = make_calendar(Source.of(PRICE, path, {}), span).levels
    return levels(np.arange(1800, span.needed, HOUR))


@pytest.mark.parametrize("date", ["2024-05-14", "2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_price_lands_in_its_hour(saved, layout, date):
    (header, times), (edges, span) = LAYOUTS[layout], day(date)
    rows = [f"{times(*edges[k : k + 2])},{k}" for k in range(len(edges) - 1)]
    path = saved("\n".join([f"{header},Price (EUR/kWh)", *rows, ""]))
    assert prices(path, span).tolist() == list(range(len(rows)))


@pytest.mark.parametrize("date", ["2024-05-14", "2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("label", ["Hour {}", "HE{:02}", "h_{}"])
def test_a_day_may_have_a_column_for_each_hour(saved, label, date):
    edges, span = day(date)
    values = [str(k) if k < len(edges) - 1 else "" for k in range(25)]
    header = ",".join(["Date", "Unit", *map(label.format, range(1, 26)), "Average"])
    path = saved(f"{header}\n{date},EUR/kWh,{','.join(values)},12\n")
    assert prices(path, span).tolist() == list(range(len(edges) - 1))


@pytest.mark.parametrize(
    "labels",
    [
        [str(hour + 1) for hour in range(24)],
        [f"{hour:02}:00" for hour in range(24)],
        [f"{(hour + 1) % 24}:00" for hour in range(24)],
    ],
)
def test_the_columns_of_hours_may_have_bare_numbers(saved, labels):
    values = ",".join(map(str, range(24)))
    path = saved(f"Date,Unit,{','.join(labels)}\n2024-05-14,EUR/kWh,{values}\n")
    assert prices(path, day("2024-05-14")[1]).tolist() == list(range(24))


def test_json_may_have_a_list_for_each_column(saved):
    edges, span = day("2024-05-14")
    columns = {"unix_seconds": [at.timestamp() for at in edges], "price": list(range(25))}
    path = saved(json.dumps({"licence": "free", **columns, "unit": "EUR / kWh"}))
    assert prices(path, span).tolist() == list(range(24))


def test_json_may_hold_its_value_in_an_inner_object(saved):
    edges, span = day("2024-05-14")
    rows = [{"from": str(at), "price": {"eur_per_kwh": k}} for k, at in enumerate(edges)]
    assert prices(saved(json.dumps({"data": rows})), span).tolist() == list(range(24))


def test_the_last_of_monthly_prices_holds_to_the_end_of_its_month(saved):
    path = saved("date,EUR/kWh\n2024-01-01,1\n2024-02-01,2\n2024-03-01,3\n")
    assert set(prices(path, day("2024-03-30")[1])) == {3}
    with pytest.raises(ValueError, match="covers"):
        prices(path, day("2024-04-02")[1])


def test_a_price_in_brackets_is_negative(saved):
    path = saved('time,price ($/kWh)\n00:00,($1.50)\n01:00,$2.00\n02:00,"(1,000.25)"\n')
    assert prices(path, day("2024-05-14")[1])[:3].tolist() == [-1.5, 2, -1000.25]


def test_a_market_on_standard_time_is_asked_about_beside_a_log_with_no_zone(saved):
    edges, span = day("2024-05-14")
    path = saved("SETTLEMENTDATE,RRP ($/MWh)\n" + "".join(f"{at:%F %R},1\n" for at in edges))
    with pytest.raises(ValueError, match=r"standard time all year.*--price-zone UTC\+10"):
        prices(path, dataclasses.replace(span, zone=None))


@pytest.mark.parametrize(
    ("rows", "way_out"),
    [
        ("time,$/kWh,area\n00:00,1,DK1\n00:00,2,DK2", "--price-where area=DK1"),
        ("month,$/kWh\n2024-04,1\n2024-05,2", "--price-date-format"),
        ("date,hour,$/kWh\n2024-05-14,,1\n2024-05-14,24,2", "line 2: hour is ''.*Fill it in"),
    ],
)
def test_a_refused_series_names_its_way_out(saved, rows, way_out):
    with pytest.raises(ValueError, match=way_out):
        prices(saved(rows + "\n"), day("2024-05-14")[1])


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("time,LBMP ($/MWHr)", 0.06),
        ("time,Price (Ct/K Wh)", 0.6),
        ("time,Hinta (snt/kWh)", 0.6),
        ("time,Day Ahead\n,Price (EUR/MWh)", 0.06),
        ('time,Day Ahead\n,"Price (EUR/MWh, EUR/tCO2)"', 0.06),
        ("time,DollarsPerMegawattHour", 0.06),
        ("time,Cena (Kč/kWh)", 60),
        ("time,price (xy/kWh)", "--price-unit"),
    ],
)
def test_a_unit_is_read_or_asked_for(saved, header, value):
    edges, span = day("2024-05-14")
    path = saved("\n".join([header, *(f"{edge:%F %R},60" for edge in edges), ""]))
    if isinstance(value, str):
        with pytest.raises(ValueError, match=value):
            prices(path, span)
    else:
        assert prices(path, span) == pytest.approx(value)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "from,to,$/kWh\n2024-05-01 12:00,2024-05-01 18:00,1\n2024-06-04,2024-06-05,2",
            "gap from Wed 2024-05-01 18:00 to Tue 2024-06-04 00:00",
        ),
        ("from,to,$/kWh\n2020-01-01,2020-01-31,1\n2020-02-01,2020-06-30,2", "to Wed 2020-07-01"),
        ("from,to,$/kWh\n2024-01-01,2024-01-31,1\n2024-04-01,2024-06-30,2", "gap"),
        ("from,to,$/kWh\n00:00,06:00,1\n12:00,24:00,2", "gap after the interval on line 2"),
        ("from,to,$/kWh\n00:00,06:00,1\n06:00,18:00,2", "gap after the interval on line 3"),
        ("day,from,price\nMon-Fri,00:00,1\nSat-Sun,12:00,2", "days of the week"),
        ("time,cost (EUR),rate (EUR/kWh)\n00:00,1,2", "could be any of"),
    ],
)
def test_a_value_never_holds_beyond_its_interval(saved, rows, message):
    with pytest.raises(ValueError, match=message):
        prices(saved(rows + "\n"), day("2024-05-14")[1])


@pytest.mark.parametrize(
    ("quantity", "text", "message"),
    [
        (CAP, "50% weekdays 9-5", "not clear"),
        (PRICE, "12ct, 30 Mon-Fri", "give each its unit"),
        (PRICE, "120, 300 EUR/MWh Mon-Fri", "give each its unit"),
        (PRICE, "prices.cvs", "no such file"),
    ],
)
def test_a_calendar_that_could_be_misread_is_refused(quantity, text, message):
    with pytest.raises(ValueError, match=message):
        make_calendar(Source.of(quantity, text, {}), day("2024-05-14")[1])


def test_hours_may_follow_a_bare_price_and_an_entry_that_never_applies_is_noted():
    span = day("2024-05-14")[1]
    assert prices("0, 1 9am-5pm", span).nonzero()[0].tolist() == list(range(9, 17))
    assert "0.3 never applies" in make_calendar(Source.of(PRICE, "0.3 Mon, 0.1", {}), span).notes[0]
