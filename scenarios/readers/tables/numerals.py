"""Reads a column of numbers written with either decimal mark."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loadside.basics.arrays import Floats
from loadside.scenarios.readers.tables.cells import Column, blocks, flags

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", ".", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "-nan"}
    | {"nat", "null", "none", "<na>", "\\n", "missing", "n/e", "nd", "n.d.", "k.a."}
)
# 1,234 and 1.234 may each be a thousand and more, or one and a bit.
EITHER = r"^[-+−–]?[1-9]\d{0,2}[%s]\d{3}$"

_PLAIN = r"^[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$"
_GROUPED = r"^[-+]?[1-9]\d{0,2}(?:(?:%s\d{2,3})*%s\d{3})(?:%s\d*)?$"
_SPACES = r"[ '’\x{a0}\x{202f}\x{2009}]"
_PROOF = {
    mark: re.compile(
        rf"[-+−–]?(?:(?:\d*|\d{{1,3}}(?:[ '{other}]\d{{3}})+)[{mark}]\d+(?:[eE][-+]?\d+)?"
        rf"|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}})"
    )
    for mark, other in (".,", ",.")
}


def proven_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells leave in no doubt."""
    sure = [cell for cell in cells if not re.match(EITHER % ".,", cell)]
    return {mark for mark, proof in _PROOF.items() if any(map(proof.fullmatch, sure))}


def is_missing(column: Column) -> Column:
    """Say which cells are empty, or hold a usual word for that."""
    return pc.is_in(pc.utf8_lower(column), pa.array(sorted(MISSING), column.type))


def parse_numbers(column: Column, grouping: str) -> Floats:
    """Return numbers, and NaN for other cells. `grouping` is the marks that 1,234 groups by."""
    return np.concatenate([_parse_block(block, grouping) for _, block in blocks(column)])


def _parse_block(column: Column, grouping: str) -> Floats:
    if "." not in grouping:
        try:
            return np.array(pc.cast(column, pa.float64()))
        except pa.ArrowInvalid:
            pass
    column = pc.replace_substring_regex(column, r"^[−–‐‑] ?", "-")
    column = _ungroup(column, _GROUPED % (_SPACES, _SPACES, "[.,]"), _SPACES)
    for mark, other in (".,", ",."):
        keep = None if mark in grouping else EITHER % mark
        column = _ungroup(column, _GROUPED % (f"[{mark}]", f"[{mark}]", f"[{other}]"), mark, keep)
    column = pc.replace_substring(column, ",", ".")
    column = pc.if_else(pc.match_substring_regex(column, _PLAIN), column, None)
    return np.array(pc.cast(pc.utf8_ltrim(column, "+"), pa.float64()).fill_null(np.nan))


def _ungroup(column: Column, pattern: str, mark: str, keep: str | None = None) -> Column:
    grouped = flags(pc.match_substring_regex(column, pattern))
    if keep and grouped.any():
        grouped = grouped & ~flags(pc.match_substring_regex(column, keep))
    if not grouped.any():
        return column
    bare = pc.replace_substring_regex(column, r"\." if mark == "." else mark, "")
    return pc.if_else(grouped, bare, column)
