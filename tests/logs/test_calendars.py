import datetime as dt
import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from speedgym.logs.clock import length_of_time
from speedgym.site.calendars import Span, make_calendar
from speedgym.site.series import Source
from speedgym.site.units import CAP, CARBON, PRICE

BERLIN, HOUR, WEEK = ZoneInfo("Europe/Berlin"), 3600, 7 * 86400
MONDAY = dt.datetime(2023, 3, 20, tzinfo=BERLIN)
SPAN = Span("log", MONDAY.timestamp(), BERLIN, 2 * WEEK, 54 * WEEK, full_draw=2e6)


def levels(quantity, given, span=SPAN, **options):
    return make_calendar(Source.of(quantity, given, options), span).levels


@pytest.mark.parametrize(
    ("quantity", "text", "value"),
    [
        *((CAP, text, 0.6) for text in ("1.2MW", "1.2mw", "1200 kW", "1.2e6W", "60%", "60 %")),
        *(
            (PRICE, text, 0.12)
            for text in ("0.12", "$0.12", "12ct", "120 EUR/MWh", "12 p/kWh", 0.12)
        ),
        *((CARBON, text, 250) for text in ("250", "250g", "250 gCO2eq/kWh", "0.25 t/MWh")),
        (PRICE, "-0.05", -0.05),
    ],
)
def test_amounts_as_people_type_them(quantity, text, value):
    assert levels(quantity, text).values == pytest.approx([value])


@pytest.mark.parametrize("text", ["5min", "5 MIN", "300", "4m60s"])
def test_lengths_of_time_as_people_type_them(text):
    assert length_of_time("restart", text) == 300


@pytest.mark.parametrize(
    ("text", "applies"),
    [
        ("Mon-Fri 12:00-18:00", lambda t: t.day_of_week < 5 and 12 <= t.hour < 18),
        ("MONDAY - friday 12-18", lambda t: t.day_of_week < 5 and 12 <= t.hour < 18),
        ("12pm-6pm weekdays", lambda t: t.day_of_week < 5 and 12 <= t.hour < 18),
        ("22:00-06:00", lambda t: not 6 <= t.hour < 22),
        (
            "Sun 22:00-02:30",
            lambda t: (
                (t.day_of_week, t.hour) >= (6, 22) or (t.day_of_week, t.hour, t.minute) < (0, 2, 30)
            ),
        ),
        ("Sat,Sun", lambda t: t.day_of_week >= 5),
        (
            "Sat-Mon 02:00-02:30",
            lambda t: t.day_of_week in (5, 6, 0) and (t.hour, t.minute) == (2, 0),
        ),
        ("07:00-09:00, 17:00-24:00", lambda t: 7 <= t.hour < 9 or t.hour >= 17),
    ],
)
def test_a_calendar_follows_the_clock_through_both_changes(text, applies):
    times = pd.date_range(MONDAY, periods=48 * 7 * 33, freq="30min")
    expected = [0.75 if applies(time) else 1 for time in times]
    assert levels(CAP, f"75% {text}")(1800 * np.arange(len(times))).tolist() == expected


def test_a_later_entry_overrides_an_earlier_one():
    price = levels(PRICE, "1, 2 Mon-Tue, 3 12:00-13:00")
    assert price(HOUR * np.array([0, 12, 13, 48, 60])).tolist() == [2, 3, 2, 1, 3]


@pytest.mark.parametrize(
    ("quantity", "text", "message"),
    [
        (CAP, "75% Mon-Fry", "'fry', which is no day"),
        (CAP, "75% 12:00", "'12:00', which is no day and no hours"),
        (CAP, "75% 12:00-25:00", "no time of day"),
        (CAP, "75% 12:00-12:00", "not clear"),
        (CAP, "75% Mon 8:00-9:00 Tue 10:00-11:00", "repeat the amount"),
        (CAP, "800 kWh", "no unit of it"),
        (CAP, "0.75", "it has no unit"),
        (CAP, "-5%", "at least 0"),
        (CAP, "Mon-Fri 75%", "does not begin with an amount"),
        (CAP, "1,200kW", "comma stands between digits"),
        (PRICE, "0,12", "comma stands between digits"),
        (PRICE, "0.12 g/kWh", "no unit of it"),
        (PRICE, "0.3 Mon-Fri", "no value for Saturday 00:00"),
        (PRICE, "0.1 EUR, 0.2 USD Mon", "mixes EUR and USD"),
        (PRICE, "prices.csv", "no such file"),
    ],
)
def test_what_cannot_be_understood_is_refused(quantity, text, message):
    with pytest.raises(ValueError, match=message):
        levels(quantity, text)


def series(saved, first, hours, header="time,price (EUR/MWh)", without=()):
    times = pd.date_range(first, periods=hours, freq="h", tz=BERLIN)
    rows = (f"{time:%Y-%m-%d %H:%M},{at}\n" for at, time in enumerate(times) if at not in without)
    return saved(f"{header}\n{''.join(rows)}")


@pytest.mark.parametrize(
    ("quantity", "name", "factor"),
    [
        (PRICE, "Day-ahead Price [EUR/MWh]", 1e-3),
        (PRICE, "price_eur_per_mwh", 1e-3),
        (PRICE, "Preis (ct/kWh)", 1e-2),
        (PRICE, "price_gr_eur_mwh", 1e-3),
        (PRICE, "price_ct_usd_per_mwh", 1e-3),
        (PRICE, "price_gr_eur_kwh", 1),
        (PRICE, "Cena (gr/kWh)", 1e-2),
        (PRICE, "price_ct_kwh", 1e-2),
        (PRICE, "Prix (c€/kWh)", 1e-2),
        (PRICE, "Price (p/kWh)", 1e-2),
        (PRICE, "Euro/MWh", 1e-3),
        (PRICE, "PriceEURPerMWh", 1e-3),
        (PRICE, "EUR price per MWh", 1e-3),
        (CARBON, "gco2_per_kwh", 1),
        (CARBON, "kg CO2e/MWh", 1),
        (CARBON, "Carbon Intensity gCO₂eq/kWh (direct)", 1),
        (CARBON, "MOER (lbs/MWh)", 0.45359237),
        (CAP, "cap (kW)", 1e3 / 2e6),
    ],
)
def test_a_header_gives_the_unit(saved, quantity, name, factor):
    path = series(saved, "2023-03-19", 400, f"time,{name}")
    assert levels(quantity, path)(0) == pytest.approx(24 * factor)


@pytest.mark.parametrize(
    ("quantity", "name"),
    [
        *((PRICE, name) for name in ("price", "Price (EUR)", "Preis (ct)", "price per kWh")),
        *((PRICE, name) for name in ("price_ct_eur_kwh", "price_p_kwh", "Volume (MWh)")),
        *((CARBON, name) for name in ("carbon_intensity", "CO2 (g)", "CO2 (tons/MWh)")),
        *((PRICE, name) for name in ("Price GR/MWh", "Price (k€/MWh)", "EUR/100 kWh")),
        (CAP, "cap"),
    ],
)
def test_a_unit_that_is_not_stated_in_full_is_asked_for(saved, quantity, name):
    path = series(saved, "2023-03-19", 400, f"time,{name}")
    with pytest.raises(ValueError, match=f"--{quantity.name}-unit"):
        levels(quantity, path)
    unit, factor = {PRICE: ("EUR/MWh", 1e-3), CARBON: ("g/kWh", 1), CAP: ("%", 0.01)}[quantity]
    assert levels(quantity, path, unit=unit)(0) == pytest.approx(24 * factor)


def test_a_currency_alone_is_no_unit_for_a_file(saved):
    with pytest.raises(ValueError, match="--price-unit is 'EUR'; give a whole unit"):
        levels(PRICE, series(saved, "2023-03-19", 400), unit="EUR")


def test_a_carbon_file_is_no_price(saved):
    with pytest.raises(ValueError, match="--price-column"):
        levels(PRICE, series(saved, "2023-03-19", 400, "time,intensity (g/kWh)"))


def test_a_file_goes_by_the_logs_clock_and_then_its_last_week_repeats(saved):
    price = levels(PRICE, series(saved, "2023-03-19", 400))
    hours = np.array([0, 200, 375, 376, 376 + 168])
    assert price(HOUR * hours) * 1000 == pytest.approx([24, 224, 399, 400 - 168, 400 - 168])


def test_the_shift_that_is_offered_for_another_years_file_works(saved):
    path = series(saved, "2021-01-01", 24 * 200)
    with pytest.raises(ValueError, match="covers Fri 2021-01-01") as refusal:
        levels(PRICE, path)
    weeks = int(re.search(r"--price-shift=(-?\d+)", str(refusal.value))[1])
    assert weeks == 104  # to Monday, 22 March 2021
    assert levels(PRICE, path, shift=weeks)(0) * 1000 == pytest.approx(24 * 80)


def test_a_file_that_is_too_short_can_be_repeated(saved):
    path = series(saved, "2021-01-04", 200)
    with pytest.raises(ValueError, match="--repeat-series"):
        levels(PRICE, path)
    repeated = levels(PRICE, path, repeat=True)
    assert repeated(HOUR * np.array([0, 167, 168, 1000])) * 1000 == pytest.approx([0, 167, 0, 160])


@pytest.mark.parametrize("missing", [[50], [50, 52], range(50, 300)])
def test_a_gap_is_refused(saved, missing):
    with pytest.raises(ValueError, match=r"gap from Tue 2023-03-21 01:00.*line 52"):
        levels(PRICE, series(saved, "2023-03-19", 400, without=missing))


def test_a_list_of_changes_has_no_gaps(saved):
    path = saved("time,cap (%)\n2023-03-01 00:00,90\n2023-03-20 02:00,50\n2023-03-20 05:00,100\n")
    assert levels(CAP, path)([0, 2 * HOUR, 9 * WEEK]).tolist() == [0.9, 0.5, 1]
