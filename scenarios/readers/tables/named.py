"""Columns by our names for them and in our units, and the note that says which were read.

A name's ending gives its unit: `_s`, `_mw` or `_c`. So `lag_s` finds `Lag (ms)`, and converts it.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import PureWindowsPath

import numpy as np
import pyarrow.compute as pc

from loadside.basics.arrays import Flags, Floats
from loadside.basics.errors import InputError
from loadside.scenarios.readers.tables.cells import flags, is_value
from loadside.scenarios.readers.tables.headings import (
    PER_CENT,
    conversion,
    power_unit,
    seconds_per_unit,
    stands_for,
    without_unit,
)
from loadside.scenarios.readers.tables.table import Table, quoted

_TRUE = {"true", "t", "1", "1.0", "1,0", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero"}
_FALSE = {"false", "f", "0", "0.0", "0,0", "no", "n", "falsch", "nein", "faux", "non", "falso"}
_MOST_UNUSED = 12
# Columns that a user may well expect to count are named first, so a long list never hides them.
_IMPORTANT = re.compile(
    r"service|status|activ|enabl|closed|valid|quality|flag|scal|factor|count|quantity|weight"
    r"|cost|price|delay|latency|loss|freq|hz|lag|ramp|time|date|arriv|leave|depart|effic",
    re.IGNORECASE,
)


@dataclass(eq=False)
class NamedColumns:
    """A table, and its heading for each of our names. It remembers which ones were read."""

    table: Table
    headings: dict[str, str]
    used: dict[str, str] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.headings

    def text(self, name: str) -> list[str]:
        """Return a column as it was written, with "" for an empty cell."""
        self.note_use(name)
        return self.table.text(self.headings[name])

    def numbers(self, name: str, *, missing_ok: bool = False, unit_in: str | None = None) -> Floats:
        """Return a column in the unit of its name; with `missing_ok`, NaN for an empty cell.

        `unit_in` is the part of the heading that may state a unit, if some of it is a symbol.
        """
        table, heading = self.table, self.headings[name]
        if suffix := _unit_in_cells(table, heading):
            unit = conversion(f"{without_unit(heading)} ({suffix})", name, table.name)
            bare = pc.replace_substring_regex(table.columns[heading], f" ?{suffix}$", "")
            table = table.with_column(heading, bare)
        else:
            unit = conversion(heading if unit_in is None else unit_in, name, table.name)
        values = table.numbers(heading, missing_ok=missing_ok)
        if unit is PER_CENT and not suffix:
            _check_per_cent(table, heading, values)
        self.note_use(name, unit.said)
        return unit.convert(values)

    def booleans(self, name: str) -> Floats:
        """Return a column of true and false as 1 and 0, with NaN for an empty cell."""
        cells = [cell.lower() for cell in self.text(name)]
        values = np.array([cell in _TRUE for cell in cells], dtype=float)
        blank = self.table.blanks(self.headings[name])
        unknown = np.array([cell not in _TRUE and cell not in _FALSE for cell in cells])
        self.refuse(name, unknown & ~blank, "must be true or false, or 1 or 0")
        return np.where(blank, np.nan, values)

    def holds(self, name: str, kind: type) -> bool:
        """Say whether any cell is of a kind. If none is, the heading means something else."""
        cells = set(self.table.text(self.headings[name]))
        if kind is bool:
            return any(cell.lower() in _TRUE or cell.lower() in _FALSE for cell in cells)
        return any(cells) if kind is str else any(re.match(r"[-+−]?[.,]?\d", c) for c in cells)

    def refuse(self, name: str, wrong: Flags, rule: str) -> None:
        """Raise an error that gives the line and cell of the first wrong row, then the rule."""
        self.table.refuse(self.headings[name], wrong, rule)

    def note_use(self, name: str, unit: str = "") -> None:
        """Count a column as used, in some unit or form."""
        heading = self.headings[name]
        meaning = f"{name} ({unit})" if unit else name
        if heading in self.used and self.used[heading] != meaning:
            meaning = f"{self.used[heading]} and {meaning}"
        self.used[heading] = meaning

    def notes(self) -> list[str]:
        """Return the import note on what has been read so far, and the table's own notes."""
        return [import_note(self.table, self.used), *self.table.notes]


def find_headings(
    table: Table, names: Collection[str], mapped: Mapping[str, str], setting: str
) -> dict[str, str]:
    """Return the heading of each name that the table has. A name mapped to "" is left out."""
    found = {
        name: table.require(mapped[name], f"{setting}.{name}") for name in names if mapped.get(name)
    }
    spare = [heading for heading in table.headings if heading not in found.values()]
    for name in names:
        alike = [] if name in mapped else [h for h in spare if stands_for(h, name)]
        if alike:
            found[name] = only_heading(table, alike, name, setting)
    return found


def only_heading(table: Table, alike: list[str], name: str, setting: str) -> str:
    """Return the one heading that could be a name, or ask the user to choose among several."""
    if len(alike) > 1:
        raise InputError(
            f"{table.name} has several columns that could be {name} ({quoted(alike)}): "
            f"keep one, or set {setting}.{name}"
        )
    return alike[0]


def _unit_in_cells(table: Table, heading: str) -> str:
    """The unit that every filled cell ends in, as in `90%` or `0.5 s`, if there is one."""
    if not table.is_text(heading):
        return ""
    cells = table.columns[heading].filter(~table.blanks(heading))
    first = re.search(r"\d ?(%|m?s|min|h|[kM]?W|°C)$", cells[0].as_py()) if len(cells) else None
    if first and flags(pc.match_substring_regex(cells, rf"\d ?{first[1]}$")).all():
        return first[1]
    return ""


def _check_per_cent(table: Table, heading: str, values: Floats) -> None:
    """Refuse a workbook's percentages that are all up to 1: it stores a cell of 90% as 0.9."""
    if table.origin.startswith("sheet") and 0 < np.nanmax(values, initial=0) <= 1:
        raise InputError(
            f"{table.name}: {heading!r} is at most 1, so its cells may be per cent, or shares that "
            "are shown as per cent: give shares from 0 to 1, under a heading without %"
        )


def import_note(table: Table, used: Mapping[str, str], form: str = "") -> str:
    """Say where a table came from, what each heading in `used` was read as, and what was not.

    `form` says what the file as a whole was read as, if that is not simply a table.
    """
    uses = [
        repr(heading) if meaning == heading else f"{heading!r} as {meaning}"
        for heading, meaning in used.items()
    ]
    name = PureWindowsPath(table.name).name  # which knows both kinds of slash
    sentences = [f"{name} ({table.origin}):" if table.origin else f"{name}:"]
    if form:
        sentences.append(f"read as {form}.")
    if uses:
        sentences.append(f"{'Used' if form else 'used'} {', '.join(uses)}.")
    unused = [h for h in table.headings if h not in used and _looks_meaningful(table, h)]
    if unused:
        unused.sort(key=lambda heading: _rank(table, heading))
        sentences.append(f"Not used: {quoted(unused, _MOST_UNUSED)}.")
    if table.other_sheets:
        sentences.append(f"Sheets not read: {quoted(table.other_sheets, _MOST_UNUSED)}.")
    return " ".join(sentences)


def _looks_meaningful(table: Table, heading: str) -> bool:
    """Whether a column is anything but empty, or the row numbers that pandas leaves."""
    if heading == "column 1" and table.has_header:
        return not all(map(str.isdigit, table.sample(heading)))
    return not table.blanks(heading).all()


def _rank(table: Table, heading: str) -> int:
    if _IMPORTANT.search(heading) or power_unit(heading) or seconds_per_unit(heading):
        return 0
    return 1 if any(map(is_value, table.sample(heading))) else 2
