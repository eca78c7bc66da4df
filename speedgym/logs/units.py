"""Units of time, as people spell them."""

import re
from dataclasses import dataclass
from typing import TypeVar

from speedgym.model import checks
from speedgym.support.arrays import FloatArray

Amount = TypeVar("Amount", float, FloatArray)


@dataclass(frozen=True)
class Unit:
    """`seconds` / `parts` seconds. Dividing keeps 1500 ms exact, and multiplying would not."""

    name: str
    seconds: int = 1
    parts: int = 1

    def in_seconds(self, amount: Amount) -> Amount:
        return amount * self.seconds / self.parts


NANOSECONDS = Unit("nanoseconds", parts=10**9)
MICROSECONDS = Unit("microseconds", parts=10**6)
MILLISECONDS = Unit("milliseconds", parts=10**3)
SECONDS = Unit("seconds")
MINUTES = Unit("minutes", 60)
HOURS = Unit("hours", 3600)
DAYS = Unit("days", 86400)
WEEKS = Unit("weeks", 7 * 86400)

UNITS = {
    spelling: unit
    for unit, short in (
        (NANOSECONDS, "ns nsec nanos"),
        (MICROSECONDS, "us μs usec usecs micros"),
        (MILLISECONDS, "ms msec msecs millis"),
        (SECONDS, "s sec secs"),
        (MINUTES, "m min mins"),
        (HOURS, "h hr hrs"),
        (DAYS, "d"),
        (WEEKS, "w"),
    )
    for spelling in (*short.split(), unit.name, unit.name[:-1])
}


def unit_named(option: str, spelling: object) -> Unit:
    unit = UNITS.get(str(spelling).lower())
    if unit is None:
        raise checks.unknown_name(option, spelling, ["ns", "us", "ms", "s", "min", "h", "d"])
    return unit


def length_of_time(
    option: str, value: float | str, allowed: checks.Range = checks.POSITIVE
) -> float:
    """A number, or a text such as "90", "12h", "1h30m" or "7 days", in seconds."""
    if isinstance(value, str):
        term, text = r"(-?\d*\.?\d+(?:e[+-]?\d+)?)\s*([a-z]*)\s*", value.lower().strip()
        terms = re.findall(term, text) if re.fullmatch(f"(?>{term}){{1,4}}", text) else []
        if not terms or any((unit or "s" * (len(terms) == 1)) not in UNITS for _, unit in terms):
            raise ValueError(
                f"{option} is {value!r}; give a number, or a length of time such as 90min or 7d."
            )
        value = sum(UNITS[unit or "s"].in_seconds(float(amount)) for amount, unit in terms)
    return checks.number(option, value, allowed)
