"""Series as markets publish them. Each file below holds the price k in the k-th hour of a day."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from speedgym.logs.calendars import Source, Span, make_calendar
from speedgym.logs.quantities import CAP, PRICE

BERLIN, LONDON, HOUR = ZoneInfo("Europe/Berlin"), ZoneInfo("Europe/London"), 3600
MINUTE = dt.timedelta(minutes=1)


def utc(moment):
    return moment.astimezone(dt.UTC)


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
    "to :59": ("from,to", lambda a, b: f"{a:%F %R},{a + 59 * MINUTE:%F %R}"),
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
    levels = make_calendar(Source(PRICE, path), span).levels
    return levels(np.arange(1800, span.needed, HOUR))


@pytest.mark.parametrize("date", ["2024-05-14", "2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_price_lands_in_its_hour(saved, layout, date):
    (header, times), (edges, span) = LAYOUTS[layout], day(date)
    rows = [f"{times(*edges[k : k + 2])},{k}" for k in range(len(edges) - 1)]
    path = saved("\n".join([f"{header},Price (EUR/kWh)", *rows, ""]))
    assert prices(path, span).tolist() == list(range(len(rows)))


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("time,LBMP ($/MWHr)", 0.06),
        ("time,Price (Ct/K Wh)", 0.6),
        ("time,Hinta (snt/kWh)", 0.6),
        ("time,Day Ahead\n,Price (EUR/MWh)", 0.06),
        ("time,price (xy/kWh)", "leaves the unit open"),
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
        ("from,to,price\n2024-05-01 12:00,2024-05-01 18:00,1\n2024-06-04,2024-06-05,2", "gap"),
        ("from,to,price\n2020-01-01,2020-01-31,1\n2020-02-01,2020-06-30,2", "to Wed 2020-07-01"),
        ("from,to,price\n2024-01-01,2024-01-31,1\n2024-04-01,2024-06-30,2", "gap"),
        ("from,to,price\n00:00,06:00,1\n12:00,24:00,2", "gap after the interval on line 2"),
        ("from,to,price\n00:00,06:00,1\n06:00,18:00,2", "gap after the interval on line 3"),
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
        make_calendar(Source(quantity, text), day("2024-05-14")[1])


def test_hours_may_follow_a_bare_price_and_an_entry_that_never_applies_is_noted():
    span = day("2024-05-14")[1]
    assert prices("0, 1 9am-5pm", span).nonzero()[0].tolist() == list(range(9, 17))
    assert "0.3 never applies" in make_calendar(Source(PRICE, "0.3 Mon, 0.1"), span).notes[0]
