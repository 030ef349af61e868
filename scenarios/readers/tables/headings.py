"""What a column's heading says: its words, its unit, and how to turn that unit into ours."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError

AGAIN = " (again)"  # marks a heading that repeats an earlier one
MW_PER_UNIT = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
REACTIVE = {"var", "kvar", "mvar"}
NOT_POWER = REACTIVE | {"wh", "kwh", "mwh", "gwh", "va", "kva", "mva", "pu", "kv", "hp", "%"}

_BRACKETS = re.compile(r"[(\[{][^()\[\]{}]*[)\]}]")
_SPELT = {"watt": "W", "kilowatt": "kW", "megawatt": "MW", "gigawatt": "GW"}
_POWER = _SPELT | {f"{word}s": unit for word, unit in _SPELT.items()}
_POWER |= {f"{unit.lower()}{tail}": unit for unit in MW_PER_UNIT for tail in ("", "el")}
_POWER |= {f"{unit.lower()}{tail}": unit for unit in ("kW", "MW", "GW") for tail in "ep"}
_TIME = {
    "ns|nanoseconds?": 1e-9,
    "us|μs|microseconds?": 1e-6,
    "ms|msec|millis|milliseconds?": 1e-3,
    "s|secs?|seconds?|sekunden?": 1.0,
    "mins?|minutes?|minuten": 60.0,
    "h|hrs?|hours?": 3600.0,
}
_TIME_NAMES = {1e-9: "ns", 1e-6: "μs", 1e-3: "ms", 1.0: "s", 60.0: "minutes", 3600.0: "hours"}
_PER_CENT_WORDS = {"%", "pct", "percent"}
_OTHER_UNITS = NOT_POWER | {"k", "f", "degf", "kelvin", "fahrenheit", "days", "years", "km"}


class Conversion(NamedTuple):
    """How many of our unit one of a column's makes, and how the import note says so."""

    factor: float
    said: str

    def convert(self, values: Floats) -> Floats:
        # Dividing by 1,000 rounds once, where multiplying by 0.001 rounds twice.
        return values / round(1 / self.factor) if self.factor < 1 else values * self.factor


PER_CENT = Conversion(0.01, "in per cent")


def stands_for(heading: str, name: str) -> bool:
    """Say whether a heading is one of our names, in any spelling and any unit of its kind."""
    said = words(heading.removesuffix(AGAIN).replace("p.u", "pu"))
    if "".join(said) == "".join(words(name)):
        return True
    if not is_share(name) and words(without_unit(heading)) == words(name):  # as `lag_s (s)`
        return True
    stem = name if is_share(name) else name.rpartition("_")[0]
    return "".join(said[:-1]) == "".join(words(stem)) and _stated(said[-1], name) is not None


def is_share(name: str) -> bool:
    """Say whether one of our names has no unit, so that it may be given in per cent."""
    return not name.endswith(("_s", "_mw", "_c"))


def conversion(heading: str, name: str, file_name: str) -> Conversion:
    """Return what turns a column into the unit of one of our names."""
    if unit := _stated(heading, name):
        return unit._replace(said="") if heading == name else unit
    if is_share(name):
        return Conversion(1, "")
    ours = {"s": "seconds", "mw": "MW", "c": "°C"}[name.rpartition("_")[2]]
    if states(heading, _OTHER_UNITS) or power_unit(heading):
        allowed = {"seconds": "ms, s, minutes or hours", "MW": "W, kW or MW"}.get(ours, ours)
        raise InputError(f"{file_name}: {heading!r} is not in {allowed}: convert it")
    return Conversion(1, f"taken to be in {ours}")


def _stated(heading: str, name: str) -> Conversion | None:
    """The unit in a heading, if it is of the kind that a name's ending asks for."""
    if name.endswith("_s"):
        # In `Min on time`, min is the minimum.
        seconds = seconds_per_unit(re.sub(r"(?i)^min(?=[\W_]*[a-z])(?!ute|s\b)", "", heading))
        return time_unit(seconds) if seconds else None
    if name.endswith("_mw"):
        power = power_unit(heading)
        return Conversion(MW_PER_UNIT[power], f"in {power}") if power else None
    if name.endswith("_c"):
        return Conversion(1, "in °C") if states(heading, {"c", "degc", "celsius"}) else None
    return PER_CENT if states(heading, _PER_CENT_WORDS) else None


def time_unit(seconds: float) -> Conversion:
    """Return the unit of time that `seconds_per_unit` found."""
    return Conversion(seconds, f"in {_TIME_NAMES[seconds]}")


def power_unit(heading: str) -> str | None:
    """Return W, kW, MW or GW, from headings such as `MW Load`, `max_kw`, `P [W]` or `maxKW`."""
    for part in (*_BRACKETS.findall(heading), heading):
        if found := [_POWER[word] for word in words(part) if word in _POWER]:
            return found[-1]
    return None


def states(heading: str, units: set[str]) -> bool:
    """Say whether a heading names any of some units."""
    heading = heading.replace("p.u", "pu")
    return bool(units & {*words(heading.lower()), *words(heading), *re.findall("%", heading)})


def seconds_per_unit(heading: str) -> float | None:
    """Return the seconds in the unit of time that a heading states, as `t (ms)` does."""
    for word in reversed(words(heading)):
        for spellings, seconds in _TIME.items():
            if re.fullmatch(spellings, word):
                return seconds
    return None


def heading_key(heading: str) -> str:
    """Return a heading without letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def count_expected(headings: Iterable[str], keys: set[str]) -> int:
    """Count the headings that have one of some keys, with their unit or without it."""
    return sum(heading_key(h) in keys or heading_key(without_unit(h)) in keys for h in headings)


def words(heading: str) -> list[str]:
    """Split a heading into lower-case words, keeping units such as kW and mHz whole."""
    heading = re.sub(r"(?<=[a-z])(?=(?:[kKMG]W|[mM]Hz)(?![a-z]))", " ", heading)
    heading = re.sub(r"(?i)^(p?(?:max|min))([kmg]w)$", r"\1 \2", heading)
    heading = re.sub(r"(?<![A-Za-z])(?:[kKMG]W|[mM]Hz)", lambda m: m[0].lower(), heading)
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def without_unit(heading: str) -> str:
    """Return a heading without what it has in brackets."""
    return _BRACKETS.sub("", heading)
