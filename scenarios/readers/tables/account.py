"""The note in which a reader says what it took from a table, and what it left."""

import re
from collections.abc import Mapping
from pathlib import PureWindowsPath

from loadside.scenarios.readers.tables.cells import is_value
from loadside.scenarios.readers.tables.table import Table, quoted
from loadside.scenarios.readers.tables.units import power_unit, seconds_per_unit

_MOST_UNUSED = 12
# Columns that a user may well expect to count are named first, so a long list never hides them.
_TELLING = re.compile(
    r"service|status|activ|enabl|closed|valid|quality|flag|scal|factor|count|quantity|weight"
    r"|cost|price|delay|latency|loss|freq|hz|lag|ramp|time|date|arriv|leave|depart|effic",
    re.IGNORECASE,
)


def account(table: Table, used: Mapping[str, str], form: str = "") -> str:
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
    if _TELLING.search(heading) or power_unit(heading) or seconds_per_unit(heading):
        return 0
    return 1 if any(map(is_value, table.sample(heading))) else 2
