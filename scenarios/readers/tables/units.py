"""The unit that a column's heading states."""

import re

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


def words(heading: str) -> list[str]:
    """Split a heading into lower-case words, keeping units such as kW and mHz whole."""
    heading = re.sub(r"(?<=[a-z])(?=(?:[kKMG]W|[mM]Hz)(?![a-z]))", " ", heading)
    heading = re.sub(r"(?i)^(p?(?:max|min))([kmg]w)$", r"\1 \2", heading)
    heading = re.sub(r"(?<![A-Za-z])(?:[kKMG]W|[mM]Hz)", lambda m: m[0].lower(), heading)
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def without_unit(heading: str) -> str:
    """Return a heading without what it has in brackets."""
    return _BRACKETS.sub("", heading)
