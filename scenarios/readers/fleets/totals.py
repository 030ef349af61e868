"""Tells a row that sums other rows from a load.

A total that is taken for a load doubles the fleet. But Total is also the name of a company, and a
load may equal its neighbours' sum by chance, so a row is refused only on firm evidence.
"""

import re

import numpy as np
import pyarrow.compute as pc

from loadside.basics.arrays import Floats
from loadside.scenarios.readers.tables.cells import flags, is_value
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.tables.units import (
    words,
)

_TOTAL = r"(?:sub|grand|zwischen|gesamt|teil)?(?:total[es]?|totaal|summe|gesamt|ergebnis|sum)"
# Words that leave a total a total, as in "Total of all loads (MW)".
_GENERIC = re.compile(
    r"grand|sub|of|all|the|loads?|sites?|fleet|system|power|capacity|demand|general|général"
    r"|leistung|last|[kmg]?w"
)


def check_totals(table: Table, heading: str, max_mw: Floats) -> list[str]:
    """Refuse a row that is plainly a total of those above it, and note one that may be."""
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
