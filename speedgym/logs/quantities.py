"""Power, prices and carbon intensities, as people type them and as headers name their units."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from speedgym.model import checks

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_PER_ENERGY = r"(?:/|\bper\b|_| )\s*(?P<prefix>[kmg]?) ?wh(?:rs?|el?)?\b"
_KILOWATT_HOURS = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_WATTS = {"w": 1.0, "kw": 1e3, "mw": 1e6, "gw": 1e9}  # nobody caps a machine in milliwatts
_LONG_NAMES = {"watt": "w", "kilowatt": "kw", "megawatt": "mw", "percent": "%"}
_GRAMS = {"g": 1.0, "gram": 1.0, "kg": 1e3, "t": 1e6, "ton": 1e6, "tonne": 1e6, "lb": 453.59237}
_CURRENCY = (
    r"[€$£¥₹]|(?<![a-z])(?:eur|usd|gbp|chf|dkk|sek|nok|pln|czk|huf|ron|cad|aud|nzd|jpy|cny|inr|"
    r"brl|zar|krw|rub)(?![a-z])"
)
_HUNDREDTHS = r"¢|(?<![a-z])(?:c|ct|cts|(?:euro)?cents?|p|pence|[øö]re|rp|snt|gr)(?![a-z])"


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
        unit_in: the unit that a text names, such as a header; None if it names none.
        plain: the unit of a bare number, if there is one.
        words: those that a column of it is likely to have in its name.
    """

    name: str
    unit_in: Callable[[str], Unit | None]
    plain: Unit | None
    allowed: checks.Range
    words: tuple[str, ...]
    example: str

    def amount(self, text: str, option: str) -> tuple[float, Unit]:
        """A number with its unit, such as 1.2MW, $0.12 or `30 ct/kWh`."""
        found = re.fullmatch(rf"([€$£¥₹]?)\s*({_NUMBER})\s*(.*)", _plain(text), re.DOTALL)
        if not found:
            raise ValueError(f"{option} is {text!r}; give an amount such as {self.example}.")
        spelled = f"{found[1]} {found[3]}".strip()
        unit = self.unit_named(spelled) if spelled else self.plain
        if unit is None:
            fault = f"{found[3]!r} is no unit of it" if spelled else "it has no unit"
            raise ValueError(f"{option} is {text!r}, and {fault}; write such as {self.example}.")
        return checks.number(option, float(found[2]), self.allowed) * unit.factor, unit

    def unit_named(self, text: str) -> Unit | None:
        """As `unit_in`, for a text that must be nothing but a unit. A price is then a kWh's."""
        spelled = _plain(text).strip()
        amount = rf"(?:{_CURRENCY}|{_HUNDREDTHS}|[a-z]{{1,6}} ?(?:co2\w*)?)"
        is_per_energy = re.fullmatch(rf"(?:{amount} ?){{0,2}}{_PER_ENERGY}", spelled)
        if self.plain is None:
            return self.unit_in(spelled) if re.fullmatch(r"[a-z%]+", spelled) else None
        if is_per_energy:
            return self.unit_in(spelled)
        is_money = self is PRICE and re.fullmatch(f"{_CURRENCY}|{_HUNDREDTHS}", spelled)
        return self.unit_in(f"{spelled}/kwh") if is_money or spelled in _GRAMS else None


def _plain(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z]{2})", " ", unicodedata.normalize("NFKC", text))
    return spaced.lower().replace("−", "-").strip()


def _power_unit(text: str) -> Unit | None:
    for word in reversed(re.findall(r"[a-z]+|%", _plain(text))):
        word = _LONG_NAMES.get(word.removesuffix("s"), word)
        if word == "%" or word in _WATTS:
            return Unit(0.01, "%") if word == "%" else Unit(_WATTS[word])
    return None


def _per_kwh(text: str) -> float | None:
    found = re.search(_PER_ENERGY, re.sub(r"[(\[]|per(?=[kmg]?wh)", " ", text))
    return 1 / _KILOWATT_HOURS[found["prefix"]] if found else None


def _mass(text: str) -> float | None:
    found = re.search(
        r"(?<![a-z])(g|gram|kg|t|ton|tonne|lb)s?(?:[ _]?co2\w*?)?[ _]?(?:/|per|_|\b(?= ?[kmg]?wh))",
        text,
    )
    return _GRAMS[found[1]] if found else None


def names_money(text: str) -> bool:
    return bool(re.search(f"{_CURRENCY}|{_HUNDREDTHS}", _plain(text)))


def currency_in(text: str) -> str:
    found = re.search(_CURRENCY, _plain(text))
    return found[0].upper() if found else ""


def _price_unit(text: str) -> Unit | None:
    plain = _plain(text)
    if (factor := _per_kwh(plain)) is None or _mass(plain):
        return None
    return Unit(factor / (100 if re.search(_HUNDREDTHS, plain) else 1), currency_in(text))


def _carbon_unit(text: str) -> Unit | None:
    factor, grams = _per_kwh(_plain(text)), _mass(_plain(text))
    return Unit(factor * grams) if factor and grams else None


CAP = Quantity(
    "cap",
    _power_unit,
    None,
    checks.NON_NEGATIVE,
    ("cap", "power", "budget", "limit", "value"),
    "75%, 800kW or 1.2MW",
)
PRICE = Quantity(
    "price",
    _price_unit,
    Unit(1.0),
    checks.ANY_SIGN,
    ("price", "cost", "tariff", "preis", "value"),
    "0.12, 12ct or 120 EUR/MWh",
)
CARBON = Quantity(
    "carbon",
    _carbon_unit,
    Unit(1.0),
    checks.NON_NEGATIVE,
    ("carbon", "co2", "intensity", "value"),
    "250, 250 g/kWh or 0.25 t/MWh",
)


def watts_from(option: str, value: float | str, allowed: checks.Range) -> float:
    """A number of watts, or a text such as 200W or 0.3 kW."""
    if isinstance(value, str):
        is_bare = re.fullmatch(_NUMBER, value.strip().lower())
        watts, unit = (float(value), Unit(1.0)) if is_bare else _WATTAGE.amount(value, option)
        if unit.name:
            raise ValueError(f"{option} is {value!r}; give a processor's power, such as 200W.")
        value = watts
    return checks.number(option, value, allowed)


_WATTAGE = Quantity("power", _power_unit, None, checks.NON_NEGATIVE, (), "200W or 0.3kW")
