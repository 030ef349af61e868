"""Which of a file's headings or edge attributes give a link's ends, its delay and its loss."""

import re
from collections.abc import Collection, Iterable, Mapping

from loadside.basics.errors import InputError
from loadside.scenarios.readers.tables.table import quoted
from loadside.scenarios.readers.tables.units import words

PER_SECOND = {"delay_s": 1, "delay_ms": 1000}

_FORMS = ["{}bus", "{}node", "{}load", "{}id", "{}busid", "{}nodeid", "{}busnumber"]
_FORMS += ["bus{}", "node{}", "load{}"]
_SIDES = ["from to", "source target", "source destination", "src dst", "origin destination"]
_MARKS = ["start end", "f t", "0 1", "1 2", "a b", "i j", "u v"]


def _pairs(sides: list[str], forms: list[str]) -> list[tuple[str, str]]:
    halves = [side.split() for side in sides]
    return [(form.format(one), form.format(other)) for one, other in halves for form in forms]


_SURE_ENDS = _pairs(_SIDES, ["{}", *_FORMS])
# These could as well be the names of two nodes.
_LIKELY_ENDS = _pairs(_MARKS, _FORMS) + _pairs(["start end", "i j", "u v"], ["{}"])
SURE_HEADINGS = [heading for pair in _SURE_ENDS for heading in pair]

_LOSS = re.compile(r"(?:packet|message|link)?loss(?:rate|ratio|prob|probability)?(?:pct|percent)?")
_ELECTRICAL = {"ohm", "pu", "kv", "ka", "kw", "mw", "mva", "mvar", "resistance", "reactance"}
_DELAYS = {"delay", "latency"}
_TIME_UNITS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "delay_s")
_TIME_UNITS |= dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), "delay_ms")


def find_ends(headings: Iterable[str]) -> tuple[str, str] | None:
    """The first usual pair, such as `From Bus` and `To Bus`, as the file spells it."""
    spelt = {"".join(words(heading)): heading for heading in headings}
    for one, other in _SURE_ENDS + _LIKELY_ENDS:
        if one in spelt and other in spelt:
            return spelt[one], spelt[other]
    return None


def find_delay(
    headings: Collection[str], columns: Mapping[str, str], name: str
) -> tuple[str, int] | None:
    """The heading of the links' delays, and how many of its unit make a second."""
    asked = [key for key in PER_SECOND if key in columns]
    if len(asked) > 1:
        raise InputError("comms.columns has both delay_s and delay_ms: keep one")
    if asked and not columns[asked[0]]:
        return None
    if asked:
        heading = find_mapped(headings, asked[0], columns, name)
        if (stated := _time_unit(heading)) not in (None, asked[0]):
            raise InputError(
                f"{name}: the unit of {heading!r} is not that of comms.columns.{asked[0]}: "
                f"set comms.columns.{stated} instead"
            )
        return heading, PER_SECOND[asked[0]]
    found = [h for h in headings if is_delay(h) and set(words(h)) <= _DELAYS | {*_TIME_UNITS}]
    if not found:
        return None
    if len(found) > 1 or not (stated := _time_unit(found[0])):
        doubt = "more than one delay" if len(found) > 1 else "a delay with no unit"
        raise InputError(
            f"{name} has {doubt} ({quoted(found)}): set comms.columns.delay_s or "
            f'comms.columns.delay_ms to "{found[0]}"'
        )
    return found[0], PER_SECOND[stated]


def find_mapped(headings: Collection[str], key: str, columns: Mapping[str, str], name: str) -> str:
    """The heading that `comms.columns` gives for a key, despite case and punctuation."""
    if (wanted := columns[key]) in headings:
        return wanted
    alike = [heading for heading in headings if words(heading) == words(wanted)]
    if len(alike) != 1:
        raise InputError(
            f"{name} has no column or edge attribute {wanted!r}: set comms.columns.{key} to one "
            f"that it has ({quoted(list(headings)) or 'none'})"
        )
    return alike[0]


def find_loss(headings: Collection[str], columns: Mapping[str, str], name: str) -> str | None:
    """The heading of the share of messages that each link loses."""
    if "loss" in columns:
        return find_mapped(headings, "loss", columns, name) if columns["loss"] else None
    found = [heading for heading in headings if _LOSS.fullmatch("".join(words(heading)))]
    if len(found) > 1:
        raise InputError(
            f"{name} has more than one loss ({quoted(found)}): set comms.columns.loss to one"
        )
    return found[0] if found else None


def is_electrical(heading: str) -> bool:
    """Say whether an attribute is one of a power line."""
    return bool(_ELECTRICAL.intersection(words(heading.lower())))


def find_in_service(headings: Collection[str], columns: Mapping[str, str], name: str) -> str | None:
    """The heading that says, as pandapower does, which links are there."""
    if "in_service" in columns:
        return find_mapped(headings, "in_service", columns, name) if columns["in_service"] else None
    return next((heading for heading in headings if "".join(words(heading)) == "inservice"), None)


def may_be_used(heading: str) -> bool:
    """Say whether an attribute could tell a link's delay, its loss, or whether it is in service."""
    named = re.search("loss|service|status", heading, re.I) is not None
    return named or is_delay(heading) or is_electrical(heading)


def is_delay(heading: str) -> bool:
    return re.search("|".join(_DELAYS), heading, re.IGNORECASE) is not None


def _time_unit(heading: str) -> str | None:
    return next((_TIME_UNITS[word] for word in words(heading) if word in _TIME_UNITS), None)
