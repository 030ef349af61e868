"""What a file says of each link: its delay, its loss, and whether it is in service."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError
from loadside.basics.text import counted
from loadside.scenarios.readers.graphs import headings
from loadside.scenarios.readers.graphs.listing import Listing
from loadside.scenarios.readers.tables.account import account
from loadside.scenarios.readers.tables.cells import strings
from loadside.scenarios.readers.tables.named import NamedColumns
from loadside.scenarios.readers.tables.table import Table

_LIKE_DELAY = r"^column 3$|rtt|ping|lag\b|_m?s$|\bm?s\b"


class Attributes(NamedTuple):
    """`delay_s` and `loss` are NaN for an edge that has none, and None if the file has none."""

    delay_s: Floats | None
    loss: Floats | None
    in_service: NDArray[np.bool_]
    notes: list[str]


@dataclass(eq=False)
class _EdgeTable(Table):
    """The attributes of a graph's edges as a table, whose messages name an edge by its ends."""

    edges: list[tuple[str, str]] = field(default_factory=list)

    def where(self, row: int) -> str:
        one, other = self.edges[row]
        return f"{self.name}, the edge from {one!r} to {other!r}"


def read_attributes(listing: Listing, columns: Mapping[str, str], name: str) -> Attributes:
    """Read the edges' attributes, and give the account of the whole file."""
    table = listing.table or _as_table(listing, name)
    others = [heading for heading in table.headings if heading not in listing.ends.values()]
    named = NamedColumns(table, dict(listing.ends))
    for end in listing.ends:
        named.note_use(end)

    delay_s = _delays(named, headings.find_delay(others, columns, name))
    loss, doubts = None, []
    if _take(named, "loss", float, headings.find_loss(others, columns, name), columns):
        if "loss" not in columns and (why := _why_not_of_messages(named)):
            doubts.append(
                f"{named.headings['loss']!r} was not used, because {why}. If it is the share of "
                "messages that each link loses, give it from 0 to 1, and name it in "
                "comms.columns.loss."
            )
        else:
            loss = _losses(named)
    in_service = np.ones(len(listing.edges), dtype=bool)
    if _take(named, "in_service", bool, headings.find_in_service(others, columns, name), columns):
        in_service = named.truths("in_service") != 0

    notes = [account(table, named.used, listing.form), *table.notes, *listing.notes, *doubts]
    notes += _hints([h for h in others if h not in named.used])
    if out := int((~in_service).sum()):
        notes.append(f"Left out {counted(out, 'edge')} that the file marks as not in service.")
    for key, values in (("delay_s", delay_s), ("loss", loss)):
        if values is not None and (unset := int(np.isnan(values[in_service]).sum())):
            notes.append(f"comms.{key} applies to {counted(unset, 'edge')} with none given.")
    return Attributes(delay_s, loss, in_service, notes)


def _as_table(listing: Listing, name: str) -> Table:
    edges = range(len(listing.edges))
    columns = {
        attribute: strings([texts.get(edge, "").strip() for edge in edges])
        for attribute, texts in listing.attributes.items()
        if attribute
    }
    lines = np.arange(len(edges))
    return _EdgeTable(name, columns, lines, origin=listing.origin, decimal=".", edges=listing.edges)


def _take(
    named: NamedColumns, key: str, kind: type, heading: str | None, columns: Mapping[str, str]
) -> bool:
    """Give a key its heading, unless that only looks like ours and holds something else."""
    if heading is None:
        return False
    named.headings[key] = heading
    return key in columns or named.holds(key, kind)


def _why_not_of_messages(named: NamedColumns) -> str:
    """A power line has a loss too, and so has a radio path."""
    heading = named.headings["loss"]
    if re.search("packet|message", heading, re.I):
        return ""
    if electrical := next(filter(headings.is_electrical, named.table.headings), None):
        return f"beside {electrical!r} it looks like a loss of power"
    try:
        _losses(NamedColumns(named.table, named.headings))  # a trial, which counts as no use
    except InputError:
        return "not all of its values are shares"
    return ""


def _losses(named: NamedColumns) -> Floats:
    loss = named.numbers("loss", blank_ok=True)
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
        elif headings.is_delay(attribute) or re.search(_LIKE_DELAY, attribute, re.I):
            notes.append(
                f"{attribute!r} was not used: if it is the links' delay, name it in "
                "comms.columns.delay_s or comms.columns.delay_ms."
            )
    return notes
