"""What a file says of each link: its delay, its loss, and whether it is in service."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from loadside.basics.arrays import Flags, Floats
from loadside.basics.errors import InputError
from loadside.basics.text import counted
from loadside.scenarios.readers.graphs.formats import ParsedGraph
from loadside.scenarios.readers.tables.cells import strings
from loadside.scenarios.readers.tables.headings import words
from loadside.scenarios.readers.tables.named import NamedColumns, import_note
from loadside.scenarios.readers.tables.table import Table, quoted

_LIKE_DELAY = r"^column 3$|rtt|ping|lag\b|_m?s$|\bm?s\b"
_PER_SECOND = {"delay_s": 1, "delay_ms": 1000}

_LOSS = re.compile(r"(?:packet|message|link)?loss(?:rate|ratio|prob|probability)?(?:pct|percent)?")
_ELECTRICAL = {"ohm", "pu", "kv", "ka", "kw", "mw", "mva", "mvar", "resistance", "reactance"}
_DELAYS = {"delay", "latency"}
_TIME_UNITS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "delay_s")
_TIME_UNITS |= dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), "delay_ms")


class Attributes(NamedTuple):
    """`delay_s` and `loss` are NaN for an edge that has none, and None if the file has none."""

    delay_s: Floats | None
    loss: Floats | None
    in_service: Flags
    notes: list[str]


@dataclass(eq=False)
class _EdgeTable(Table):
    """The attributes of a graph's edges as a table, whose messages name an edge by its ends."""

    edges: list[tuple[str, str]] = field(default_factory=list)

    def where(self, row: int) -> str:
        one, other = self.edges[row]
        return f"{self.name}, the edge from {one!r} to {other!r}"


def read_attributes(parsed: ParsedGraph, columns: Mapping[str, str], name: str) -> Attributes:
    """Read the edges' attributes, and give the import note on the whole file."""
    table = parsed.table or _as_table(parsed, name)
    others = [heading for heading in table.headings if heading not in parsed.ends.values()]
    named = NamedColumns(table, dict(parsed.ends))
    for end in parsed.ends:
        named.note_use(end)

    delay_s = _delays(named, _find_delay(others, columns, name))
    loss, unused_loss = None, []
    usual = [heading for heading in others if _LOSS.fullmatch("".join(words(heading)))]
    if _use_heading(named, "loss", float, usual, others, columns):
        if "loss" not in columns and (why := _why_not_message_loss(named)):
            unused_loss.append(
                f"{named.headings['loss']!r} was not used, because {why}. If it is the share of "
                "messages that each link loses, give it from 0 to 1, and name it in "
                "comms.columns.loss."
            )
        else:
            loss = _losses(named)
    in_service = np.ones(len(parsed.edges), dtype=bool)
    usual = [heading for heading in others if "".join(words(heading)) == "inservice"]
    if _use_heading(named, "in_service", bool, usual[:1], others, columns):
        in_service = named.booleans("in_service") != 0

    notes = [import_note(table, named.used, parsed.form), *table.notes, *parsed.notes, *unused_loss]
    notes += _hints([h for h in others if h not in named.used])
    if out := int((~in_service).sum()):
        notes.append(f"Left out {counted(out, 'edge')} that the file marks as not in service.")
    for key, values in (("delay_s", delay_s), ("loss", loss)):
        if values is not None and (unset := int(np.isnan(values[in_service]).sum())):
            notes.append(f"comms.{key} applies to {counted(unset, 'edge')} with none given.")
    return Attributes(delay_s, loss, in_service, notes)


def _as_table(parsed: ParsedGraph, name: str) -> Table:
    edges = range(len(parsed.edges))
    columns = {
        attribute: strings([texts.get(edge, "").strip() for edge in edges])
        for attribute, texts in parsed.attributes.items()
        if attribute
    }
    lines = np.arange(len(edges))
    return _EdgeTable(name, columns, lines, origin=parsed.origin, decimal=".", edges=parsed.edges)


def _use_heading(
    named: NamedColumns,
    key: str,
    kind: type,
    usual: list[str],
    others: list[str],
    columns: Mapping[str, str],
) -> bool:
    """Give a key the heading that the user named, or a `usual` one whose cells are of its kind."""
    name = named.table.name
    if key in columns:
        if columns[key]:
            named.headings[key] = _find_mapped(others, key, columns, name)
        return key in named
    if len(usual) > 1:
        raise InputError(
            f"{name} has more than one {key} ({quoted(usual)}): set comms.columns.{key} to one"
        )
    if usual:
        named.headings[key] = usual[0]
    return key in named and named.holds(key, kind)


def _why_not_message_loss(named: NamedColumns) -> str:
    """Say why a column called loss may be of power or signal, and not of messages."""
    heading = named.headings["loss"]
    if re.search("packet|message", heading, re.I):
        return ""
    if electrical := next(filter(_is_electrical, named.table.headings), None):
        return f"beside {electrical!r} it looks like a loss of power"
    try:
        _losses(NamedColumns(named.table, named.headings))  # a trial, which counts as no use
    except InputError:
        return "not all of its values are shares"
    return ""


def _losses(named: NamedColumns) -> Floats:
    loss = named.numbers("loss", missing_ok=True)
    rule = (
        "must be from 0 to 1, or to 100 under a heading with %. If it is not a share of "
        'messages, set comms.columns.loss = ""'
    )
    named.refuse("loss", (loss < 0) | (loss > 1), rule)
    return loss


def _delays(named: NamedColumns, found: tuple[str, int] | None) -> Floats | None:
    if found is None:
        return None
    heading, per_second = found
    named.headings["delay_s"] = heading
    delays = named.table.numbers(heading, missing_ok=True)
    named.refuse("delay_s", delays < 0, "must be 0 or more")
    named.note_use("delay_s", "" if per_second == 1 else "in ms")
    return delays / per_second


def _hints(unused: list[str]) -> list[str]:
    """Say how to use the attributes that a user may expect to count."""
    notes = []
    for attribute in unused:
        if attribute.lower() == "weight":
            notes.append("The edges' weights were not used: comms.weights sets the averaging.")
        elif _is_delay(attribute) or re.search(_LIKE_DELAY, attribute, re.I):
            notes.append(
                f"{attribute!r} was not used: if it is the links' delay, name it in "
                "comms.columns.delay_s or comms.columns.delay_ms."
            )
    return notes


def _find_delay(
    headings: Collection[str], columns: Mapping[str, str], name: str
) -> tuple[str, int] | None:
    """The heading of the links' delays, and how many of its unit make a second."""
    asked = [key for key in _PER_SECOND if key in columns]
    if len(asked) > 1:
        raise InputError("comms.columns has both delay_s and delay_ms: keep one")
    if asked and not columns[asked[0]]:
        return None
    if asked:
        heading = _find_mapped(headings, asked[0], columns, name)
        if (stated := _time_unit(heading)) not in (None, asked[0]):
            raise InputError(
                f"{name}: the unit of {heading!r} is not that of comms.columns.{asked[0]}: "
                f"set comms.columns.{stated} instead"
            )
        return heading, _PER_SECOND[asked[0]]
    found = [h for h in headings if _is_delay(h) and set(words(h)) <= _DELAYS | {*_TIME_UNITS}]
    if not found:
        return None
    if len(found) > 1 or not (stated := _time_unit(found[0])):
        problem = "more than one delay" if len(found) > 1 else "a delay with no unit"
        raise InputError(
            f"{name} has {problem} ({quoted(found)}): set comms.columns.delay_s or "
            f'comms.columns.delay_ms to "{found[0]}"'
        )
    return found[0], _PER_SECOND[stated]


def _find_mapped(headings: Collection[str], key: str, columns: Mapping[str, str], name: str) -> str:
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


def _is_electrical(heading: str) -> bool:
    """Say whether an attribute is one of a power line."""
    return bool(_ELECTRICAL.intersection(words(heading.lower())))


def may_be_used(heading: str) -> bool:
    """Say whether an attribute could tell a link's delay, its loss, or whether it is in service."""
    named = re.search("loss|service|status", heading, re.I) is not None
    return named or _is_delay(heading) or _is_electrical(heading)


def _is_delay(heading: str) -> bool:
    return re.search("|".join(_DELAYS), heading, re.IGNORECASE) is not None


def _time_unit(heading: str) -> str | None:
    return next((_TIME_UNITS[word] for word in words(heading) if word in _TIME_UNITS), None)
