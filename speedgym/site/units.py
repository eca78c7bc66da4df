"""Power, prices and carbon intensities, as people type them and as files state their units."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from speedgym.support import checks

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_ENERGY = re.compile(r"(/|per|^| ) ?([kmg]?) ?wh(?:rs?|el?)?\b")
_MULTIPLE = re.compile(r"\b(100+ ?([kmg]?wh|[€$]|eur|usd)|[km]([€$]|eur|usd))")  # k€, or 100 kWh
_KILOWATT_HOURS = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_WATTS = {"w": 1.0, "kw": 1e3, "mw": 1e6, "gw": 1e9}  # nobody caps a machine in milliwatts
_LONG_NAMES = {"watt": "w", "kilowatt": "kw", "megawatt": "mw", "percent": "%"}
_GRAMS = {"g": 1.0, "gram": 1.0, "kg": 1e3, "t": 1e6, "tonne": 1e6, "lb": 453.59237}
_MASS = re.compile(rf"\b({'|'.join(_GRAMS)})s?(?: ?co2 ?(?:eq?)?)?$")
_CURRENCY = (
    r"[€$£¥₹]|(?<![a-z])(?:euros?|eur|usd|gbp|chf|dkk|sek|nok|pln|czk|huf|ron|cad|aud|nzd|jpy|cny|"
    r"inr|brl|zar|krw|rub|kr|zł|kč|円)(?![a-z])"
)
_HUNDREDTHS = r"¢|(?<![a-z])(?:cts|(?:euro?)?(?:cents?|ct)|pence|[øö]re|rp|snt|c(?=€))(?![a-z])"
_SHORT_HUNDREDTHS = r"(?<![a-z])(?:c|p|gr)(?![a-z])"  # which are also areas, or stand for "per"


@dataclass(frozen=True)
class Unit:
    """What turns an amount into watts, money a kWh, or grams a kWh.

    Attributes:
        name: the currency of a price; or "%", for a cap that is a part of the full draw.
    """

    factor: float
    name: str = ""


@dataclass(frozen=True)
class Quantity:
    """A cap, a price or a carbon intensity.

    Attributes:
        unit_in: the unit that a text states, such as a header; None if it leaves any doubt.
        typed: the unit of a bare number that is typed, if there is one.
        words: those that a column of it is likely to have in its name.
    """

    name: str
    unit_in: Callable[[str], Unit | None]
    typed: Unit | None
    allowed: checks.Range
    words: str
    example: str

    def amount(self, text: str, option: str) -> tuple[float, Unit]:
        """A number with its unit, such as 1.2MW, $0.12 or `30 ct/kWh`."""
        found = re.fullmatch(rf"([€$£¥₹]?)\s*({_NUMBER})\s*(.*)", _plain(text), re.DOTALL)
        if not found:
            raise ValueError(f"{option} is {text!r}; give an amount such as {self.example}.")
        spelled = f"{found[1]} {found[3]}".strip()
        is_short = re.fullmatch(f"{_CURRENCY}|{_HUNDREDTHS}|{_SHORT_HUNDREDTHS}|k?g", spelled)
        unit = self.unit_named(spelled + "/kwh" * bool(is_short)) if spelled else self.typed
        if unit is None:
            fault = f"{found[3]!r} is no unit of it" if spelled else "it has no unit"
            raise ValueError(f"{option} is {text!r}, and {fault}; write such as {self.example}.")
        return checks.number(option, float(found[2]), self.allowed) * unit.factor, unit

    def unit_named(self, text: str) -> Unit | None:
        """As `unit_in`, for a text that must be nothing but a unit."""
        shape = r"[a-z%]+" if self.typed is None else r"(\S{1,12} ?){0,3}wh[rel]{0,2}"
        return self.unit_in(text) if re.fullmatch(shape, _plain(text)) else None


def _plain(text: str) -> str:
    """In lower case, with blanks for what parts words."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{3})(?=Per|[kM]Wh)", " ", text)
    text = " ".join(re.sub(r"[_()\[\]]", " ", text.lower()).split())
    return re.sub(r"\b([km])(?:ilo|ega)watt[ -]?hours?", r"\1wh", text)


def _power_unit(text: str) -> Unit | None:
    for word in reversed(re.findall(r"[a-z]+|%", _plain(text))):
        word = _LONG_NAMES.get(word.removesuffix("s"), word)
        if word == "%" or word in _WATTS:
            return Unit(0.01, "%") if word == "%" else Unit(_WATTS[word])
    return None


def _per_energy(text: str) -> tuple[str, bool, float] | None:
    """What stands before an amount of energy; whether a / or "per" follows that; and its kWh."""
    found = list(_ENERGY.finditer(plain := _plain(text)))
    if len({each[2] for each in found}) != 1 or _MULTIPLE.search(plain):
        return None
    before = plain[: found[0].start()].strip()
    return before, bool(found[0][1].strip()), _KILOWATT_HOURS[found[0][2]]


def _price_unit(text: str) -> Unit | None:
    """Hundredths count only right before the kWh, since an area may have the same letters."""
    if not (found := _per_energy(text)) or _MASS.search(found[0]):
        return None
    (before, is_divided, kwh), currency = found, re.search(_CURRENCY, _plain(text))
    name = currency[0].upper().replace("EUROS", "EUR").replace("EURO", "EUR") if currency else ""
    cents = f"{_HUNDREDTHS}|{_SHORT_HUNDREDTHS}" if is_divided else _HUNDREDTHS
    if re.search(f"(?:{cents})€?$", before) and (kwh == 1 or is_divided):
        return Unit(0.01 / kwh, name) if kwh == 1 or re.search(_HUNDREDTHS, before) else None
    is_next = re.search(f"(?:{_CURRENCY})$", before)
    in_doubt = _HUNDREDTHS if is_next else f"{_HUNDREDTHS}|{_SHORT_HUNDREDTHS}"
    if kwh == 1 and re.search(in_doubt, _plain(text)):
        return None
    return Unit(1 / kwh, name) if is_next or is_divided or re.search(PRICE.words, before) else None


def _carbon_unit(text: str) -> Unit | None:
    mass = _MASS.search(found[0]) if (found := _per_energy(text)) else None
    return Unit(_GRAMS[mass[1]] / found[2]) if found and mass else None


_CAP_WORDS, _PRICE_WORDS = (
    r"\bcap\b|power|budget|limit",
    r"price|cost|tarif|preis|prix|\b(rate|lb?mp|rrp)\b",
)
CAP = Quantity("cap", _power_unit, None, checks.NON_NEGATIVE, _CAP_WORDS, "75%, 800kW or 1.2MW")
PRICE = Quantity(
    "price", _price_unit, Unit(1.0), checks.ANY_SIGN, _PRICE_WORDS, "0.12, 12ct or 120 EUR/MWh"
)
CARBON = Quantity(
    "carbon", _carbon_unit, Unit(1.0), checks.NON_NEGATIVE, "carbon|co2|intensity", "250 g/kWh"
)
# A budget or a price in the model's own unit.
LEVEL = Quantity(
    "", lambda _: None, None, checks.ANY_SIGN, f"{_CAP_WORDS}|{_PRICE_WORDS}|weight|level", ""
)
_WATTAGE = Quantity("power", _power_unit, None, checks.NON_NEGATIVE, "", "200W or 0.3kW")


def watts_from(option: str, value: float | str, allowed: checks.Range) -> float:
    """A number of watts, or a text such as 200W or 0.3 kW."""
    if isinstance(value, str):
        is_bare = re.fullmatch(_NUMBER, value.strip().lower())
        watts, unit = (float(value), Unit(1.0)) if is_bare else _WATTAGE.amount(value, option)
        if unit.name:
            raise ValueError(f"{option} is {value!r}; give a processor's power, such as 200W.")
        value = watts
    return checks.number(option, value, allowed)


def spoken_power(watts: float) -> str:
    unit, size = ("MW", 1e6) if watts >= 1e6 else ("kW", 1e3) if watts >= 1e3 else ("W", 1)
    return f"{watts / size:.6g} {unit}"
