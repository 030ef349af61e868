"""Reads each load's range of power, in MW, and tells a row of totals from a load."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from loadside.basics.arrays import Flags, Floats
from loadside.basics.errors import InputError
from loadside.scenarios.readers.tables.cells import flags, is_value
from loadside.scenarios.readers.tables.headings import (
    MW_PER_UNIT,
    NOT_POWER,
    Conversion,
    power_unit,
    states,
    words,
)
from loadside.scenarios.readers.tables.named import NamedColumns
from loadside.scenarios.readers.tables.table import Table

# As pandapower saves its loads.
PANDAPOWER = {"in_service": bool, "scaling": float}
_TOTAL = r"(?:sub|grand|zwischen|gesamt|teil)?(?:total[es]?|totaal|summe|gesamt|ergebnis|sum)"
# Words that leave a total a total, as in "Total of all loads (MW)".
_GENERIC = re.compile(
    r"grand|sub|of|all|the|loads?|sites?|fleet|system|power|capacity|demand|general|général"
    r"|leistung|last|[kmg]?w"
)


class Range(NamedTuple):
    """`min_mw` is None if the table has no such column."""

    min_mw: Floats | None
    max_mw: Floats
    converted: bool


def read_range(named: NamedColumns, unit: str | None, notes: list[str]) -> Range:
    """Read `min_mw` and `max_mw`. `unit` is for headings that state none."""
    keys = [key for key in ("min_mw", "max_mw") if key in named]
    units = _units(named, [named.headings[key] for key in keys], unit, notes)
    limits = {key: _megawatts(named, key, units[named.headings[key]], notes) for key in keys}
    max_mw, min_mw = limits["max_mw"], limits.get("min_mw")
    notes += _check_totals(named.table, named.headings["max_mw"], max_mw)
    if min_mw is not None:
        swap = f"is above {named.headings['max_mw']!r}: lower it, or swap the two"
        named.refuse("min_mw", min_mw > max_mw, swap)
        more = "must be 0 or less: it is minus the extra power that the load can take"
        named.refuse("min_mw", min_mw > 0, more)
    less = "must be 0 or more: it is the power that the load can give up"
    named.refuse("max_mw", max_mw < 0, less)

    factor = _scaling(named, notes) * _in_service(named, notes)
    return Range(
        min_mw=None if min_mw is None else min_mw * factor,
        max_mw=max_mw * factor,
        converted=set(units.values()) != {"MW"},
    )


def _scaling(named: NamedColumns, notes: list[str]) -> Floats:
    # pandapower scales a load's power, but not the limits that it gives an optimal power flow.
    if "scaling" not in named or named.headings["max_mw"] == "max_p_mw":
        return np.ones(len(named.table))
    scaling = np.nan_to_num(named.numbers("scaling", missing_ok=True), nan=1)
    named.refuse("scaling", (scaling < 0) | (scaling > 1e6), "must be from 0 to a million")
    if (scaling != 1).any():
        heading = named.headings["scaling"]
        notes.append(f"{named.table.name}: power was multiplied by {heading!r}.")
    return scaling


def _in_service(named: NamedColumns, notes: list[str]) -> Flags:
    """A load out of service keeps its row, so that a graph or an event can still name it."""
    if "in_service" not in named:
        return np.ones(len(named.table), dtype=bool)
    out: Flags = named.booleans("in_service") == 0
    if out.any():
        notes.append(
            f"{named.table.name}: loads that are out of service give no relief: {out.sum():,}, "
            f"first at line {named.table.line(int(out.argmax()))}."
        )
    return ~out


def _units(
    named: NamedColumns, headings: list[str], unit: str | None, notes: list[str]
) -> dict[str, str]:
    table = named.table
    stated = {heading: power_unit(heading) for heading in headings}
    if not any(stated.values()):
        stated = dict.fromkeys(headings, _unit_column(named))
    fallback = unit or next(filter(None, stated.values()), "MW")
    for heading, own in stated.items():
        if own and unit and own != unit:
            raise InputError(
                f"{table.name}: {heading!r} is in {own}, but fleet.unit is {unit!r}: remove "
                "fleet.unit, or rename the column"
            )
        if own or unit:
            continue
        if states(heading, NOT_POWER):
            raise InputError(
                f"{table.name}: {heading!r} is not in W, kW or MW: choose another column in "
                "fleet.columns, or set fleet.unit to read it as one of those"
            )
        notes.append(
            f"{table.name}: {heading!r} states no unit, and was read as {fallback}. "
            "If it is not, put the unit in its heading or in fleet.unit."
        )
    return {heading: own or fallback for heading, own in stated.items()}


def _unit_column(named: NamedColumns) -> str | None:
    table = named.table
    heading = table.find("unit", "units", "einheit")
    if heading is None:
        return None
    units = set(map(power_unit, set(table.text(heading))))
    if None in units:
        return None
    if len(units) > 1:
        raise InputError(f"{table.name}: {heading!r} mixes units: give all power in one of them")
    named.used[heading] = "the unit of power"
    return units.pop()


def _megawatts(named: NamedColumns, key: str, unit: str, notes: list[str]) -> Floats:
    table, heading = named.table, named.headings[key]
    if table.is_text(heading):
        column = table.columns[heading]
        if (dashes := flags(pc.match_substring_regex(column, "^[-–—]$"))).any():
            notes.append(f"{table.where(int(dashes.argmax()))}: a dash was read as 0.")
            table = table.with_column(heading, pc.if_else(dashes, "0", column))
    values, conversion = table.numbers(heading), Conversion(MW_PER_UNIT[unit], f"in {unit}")
    named.refuse(key, abs(values) > 1e12 / conversion.factor, "is beyond any grid: check its unit")
    named.note_use(key, "" if heading == key else conversion.said)
    return conversion.convert(values)


def _check_totals(table: Table, heading: str, max_mw: Floats) -> list[str]:
    """Refuse a row that is plainly a total of those above it, and note one that may be.

    A total that is taken for a load doubles the fleet. But Total is also the name of a company,
    and a load may equal its neighbours' sum by chance, so a row is refused only on firm evidence.
    """
    sums = np.r_[0, max_mw.cumsum()]
    labels = _labels(table)
    sure = np.zeros(len(table), dtype=bool)
    doubtful, closing_groups = [], []
    group_start = 0
    for row, label in sorted(labels.items()):
        starts = np.flatnonzero(np.isclose(sums[row] - sums[:row], max_mw[row], rtol=1e-3, atol=0))
        if max_mw[row] <= 0 or not len(starts):
            continue
        summed = np.count_nonzero(max_mw[starts[-1] : row])
        whole_group = group_start in starts
        own_words = [word for word in label if not _is_total(word) and not _GENERIC.fullmatch(word)]
        if not own_words or (summed > 1 and _is_total(label[-1])) or (summed > 2 and whole_group):
            sure[row] = True
        elif summed > 1:
            doubtful.append(row)
            if whole_group:
                closing_groups.append(row)
                group_start = row + 1
    if len(closing_groups) > 1:
        sure[closing_groups] = True
    if len(table) > 2 and max_mw[-1] > 0 and np.isclose(sums[-2], max_mw[-1], rtol=1e-3, atol=0):
        sure[-1] |= _last_is_nameless(table)
    table.refuse(heading, sure, "is a total of other rows: remove it, or rename it if it is a load")
    return [
        f"{table.where(row)} was read as a load, though it equals the sum of rows above it: "
        "remove it if it is a total."
        for row in doubtful[:1]
    ]


def _is_total(word: str) -> bool:
    return re.fullmatch(_TOTAL, word) is not None


def _labels(table: Table) -> dict[int, list[str]]:
    """The rows that have a word for total in a cell, each with that cell's words."""
    labels: dict[int, list[str]] = {}
    for heading in filter(table.is_text, table.headings):
        column = table.columns[heading]
        marked = flags(pc.match_substring_regex(column, _TOTAL, ignore_case=True))
        for row in np.flatnonzero(marked)[:1000].tolist():
            label = words(re.sub(r"(?i)^gesamt(?=\w)", "gesamt ", column[row].as_py()))
            if any(map(_is_total, label)):
                labels.setdefault(row, label)
    return labels


def _last_is_nameless(table: Table) -> bool:
    """Whether the last row alone lacks a name, and has no other words either."""
    columns = [table.text(heading) for heading in table.headings if table.is_text(heading)]
    if any(cells[-1] and not is_value(cells[-1]) for cells in columns):
        return False
    # A name is in the first column, or is a word that differs in every row.
    names = columns[:1] + [
        cells for cells in columns if len(set(cells)) == len(cells) and not is_value(cells[0])
    ]
    return any(all(cells[:-1]) and not cells[-1] for cells in names)
