"""The time zone that a series names in its header, or shows in its dates."""

import datetime as dt
import re

from speedgym.logs.cells import Values
from speedgym.logs.clock import known_zone, zone_named, zone_with

# In the order of trial. An American name of standard time alone, such as EST, holds all year.
_NAMED = {
    "Europe/London": r"GMT.BST|BST|UK TIME",
    "CET": r"CES?T|MES?Z",
    "EET": r"EES?T",
    "WET": r"WET|WEST\)",
    "UTC": r"UTC|GMT",
    "EST5EDT": r"EDT|EPT|\(ET|EASTERN TIME",
    "CST6CDT": r"CDT|CPT|\(CT|CENTRAL TIME",
    "MST7MDT": r"MDT|MPT|\(MT|MOUNTAIN TIME",
    "PST8PDT": r"PDT|PPT|\(PT|PACIFIC TIME",
    "UTC-5": "EST",
    "UTC-6": "CST",
    "UTC-7": "MST",
    "UTC-8": "PST",
    "UTC+9": "JST|KST",
    "Australia/Sydney": "AEDT",
    "UTC+10": "AEST",
}
_DATES_TO_JUDGE = 50


def zone_in(header: str, given: str | None) -> str | None:
    """UTC in a header leaves no doubt. Any other zone there gives way to the user's."""
    if offset := re.search(r"(?i)(?:UTC|GMT) ?[-+][01]?\d(:?[0-5]\d)?", header):
        return given or offset[0]
    for place in re.findall(r"[A-Za-z]{4,}/[A-Za-z_]{4,}", header):
        if zone := known_zone(place):
            return given or zone
    spelled = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).upper()
    for zone, names in _NAMED.items():
        if re.search(rf"(?:\b|(?=\())({names})(?![A-Z])", spelled):
            return zone if zone == "UTC" else given or zone
    return given


def zone_of_offsets(times: Values) -> dt.tzinfo | None:
    """A zone that fits dates such as 2024-05-13T00:00+02:00."""
    offsets = []
    for row in range(0, len(times.numbers), len(times.numbers) // _DATES_TO_JUDGE + 1):
        if found := re.search(r":\d\d ?([-+])(\d\d):?(\d\d)$", times.column.text(row)):
            seconds = (3600 * int(found[2]) + 60 * int(found[3])) * (1 if found[1] == "+" else -1)
            offsets.append((float(times.numbers[row] + times.origin), seconds))
    return None if (name := zone_with(offsets)) is None else zone_named(name)
