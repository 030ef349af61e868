"""Reads an adjacency matrix, with labels above, to the left, on both sides or on neither.

A cell that is neither 0 nor empty is a link from its row's node to its column's.
"""

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError
from loadside.scenarios.readers.graphs.formats import ParsedGraph, find_ends
from loadside.scenarios.readers.tables.cells import Cells, is_value, strings
from loadside.scenarios.readers.tables.table import Table, parse_numbers, plain_id

TextArray = NDArray[np.object_]  # rows of text, all of one width

_MOST_TITLES = 5
_SPELT = {"": "0", "-": "0", "false": "0", "true": "1"}


class _Matrix(NamedTuple):
    nodes: list[str]
    body: TextArray
    form: str


def could_be_square(rows: int, cells: int) -> bool:
    """Say whether a file is worth trying as a matrix: a long list of links is not."""
    return rows <= 3 * math.sqrt(cells) + 50


def text_array(cells: Cells) -> TextArray:
    """Return the rows that are not empty or comments, without empty columns at the sides."""
    rows = np.flatnonzero((cells.filled_widths > 0) & ~cells.comment)
    width = int(cells.filled_widths[rows].max(initial=0))
    square = could_be_square(len(rows), len(rows) * width) and width <= 2 * len(rows) + 10
    if not width or not square:
        return np.empty((0, 0), dtype=object)
    texts = np.full((len(rows), width), "", dtype=object)
    for k, row in enumerate(rows.tolist()):
        texts[k, : cells.filled_widths[row]] = cells.row(row)[: cells.filled_widths[row]]
    return texts[:, (texts != "").any(axis=0).argmax() :]


def text_array_of_table(table: Table) -> TextArray:
    """Return a DataFrame's cells, below its headings."""
    if len(table) > len(table.headings):
        return np.empty((0, 0), dtype=object)
    return np.array([[h, *table.text(h)] for h in table.headings], dtype=object).T


def parse_matrix(texts: TextArray, name: str) -> ParsedGraph | None:
    """Return a matrix's edges, or None if the rows are no matrix."""
    for titles in range(min(len(texts) - 1, _MOST_TITLES + 1)):
        rest = texts[titles:]
        rest = rest[:, : np.flatnonzero((rest != "").any(axis=0))[-1] + 1]
        if matrix := _labelled_twice(rest):
            return _parse(matrix, name)
        if heads_links(list(rest[0])):
            return None
        if matrix := _labelled_once_or_not(rest):
            return _parse(matrix, name)
        if not _is_title(list(rest[0])):
            _refuse_damaged(rest, name)
            return None
    return None


def _is_title(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    short = len(filled) == 1 or len(filled) < len(row) - 1
    return short and 2 * sum(map(is_value, filled)) < len(filled)


def _refuse_damaged(texts: TextArray, name: str) -> None:
    """Rows that nearly all start with 0s and 1s are no list of links, but a matrix with a fault."""
    body = texts if texts[0, 0] else texts[1:, 1:]
    values = _numbers(body)
    height, width = body.shape
    if min(height, width) < 3:
        return
    mostly_binary = width > 3 and np.isin(values[:, :2], (0, 1)).mean() >= 0.75
    if not (mostly_binary or _is_binary(values)):
        return
    if height != width:
        fault = f"has {height} rows and {width} columns: give it a row and a column for each load"
    elif np.isfinite(values).all():
        fault = "does not fit one: give rows and columns the same labels, and the diagonal zeros"
    else:
        fault = f"has {body[~np.isfinite(values)][0][:40]!r}: write 1 for a link, or else 0"
    raise InputError(f"{name} looks like an adjacency matrix, but {fault}")


def heads_links(row: list[str]) -> bool:
    """Say if a row names a link's two ends, and is not labels such as bus1, bus2 and bus3."""
    numbered_alike = len(row) > 2 and len({re.sub(r"\d+", "", cell) for cell in row}) == 1
    return find_ends(row) is not None and not numbered_alike


def _labelled_twice(texts: TextArray) -> _Matrix | None:
    top, side = list(texts[0, 1:]), list(texts[1:, 0])
    if not texts[0, -1]:  # R, and pandas in print, give the corner no cell
        top = list(texts[0, :-1])
    if len(top) < 2 or not _are_labels(top):
        return None
    for spell in (str, _loosely):
        column_of = {spell(label): column for column, label in enumerate(top)}
        order = [column_of.get(spell(label), -1) for label in side]
        if sorted(order) == list(range(len(top))):
            break
    else:
        return None
    body = texts[1:, 1:][:, order]
    # With a number in the corner, or two rows of words, these may be links that match by chance.
    corner = texts[0, 0] if texts[0, -1] else ""
    if is_value(corner) and len(top) < 3:
        return None
    if corner and (is_value(corner) or len(top) < 3) and not _is_adjacency(_numbers(body)):
        return None
    return _Matrix(side, body, "an adjacency matrix with labels")


def _labelled_once_or_not(texts: TextArray) -> _Matrix | None:
    height, width = texts.shape
    if not texts[0, 0] and (texts == "").sum() == 1:  # the corner of labels that do not match
        return None
    if height == width:
        nodes, body, labels = [str(node) for node in range(height)], texts, "no labels"
    elif height == width + 1:
        nodes, body, labels = list(texts[0]), texts[1:], "labels above"
    elif height == width - 1:
        nodes, body, labels = list(texts[:, 0]), texts[:, 1:], "labels to the left"
    else:
        return None
    # Two rows or columns of numbers are a list of links, unless words head them.
    smallest = 2 if labels == "labels above" and not any(map(is_value, nodes)) else 3
    if len(nodes) < smallest or not _are_labels(nodes) or not _is_adjacency(_numbers(body)):
        return None
    if body is not texts and all(map(is_value, nodes)) and _numbers(body).diagonal().any():
        return None  # numbers as labels on one side look too like links to allow any doubt
    return _Matrix(nodes, body, f"an adjacency matrix with {labels}")


def _loosely(label: str) -> str:
    return plain_id(label).casefold()


def _are_labels(cells: list[str]) -> bool:
    return len(set(cells) - {""}) == len(cells)


def _numbers(body: TextArray) -> Floats:
    """Return the cells as numbers: 0 for an empty one, and NaN for a word."""
    codes, distinct = pd.factorize(body.ravel())
    plain = [_SPELT.get(cell.lower(), cell) for cell in distinct]
    return np.asarray(parse_numbers(strings(plain), "")[codes].reshape(body.shape))


def _is_binary(values: Floats) -> bool:
    return bool(np.isin(values, (0, 1)).all())


def _is_adjacency(values: Floats) -> bool:
    """Whether a square of numbers is what no list of links would be by chance."""
    if not np.isfinite(values).all():
        return False
    symmetric = len(values) > 3 and np.array_equal(values, values.T)
    averaging = any(np.allclose(values.sum(axis), 1, atol=0.02) for axis in (0, 1))
    laplacian = np.allclose(values.sum(axis=1), 0)
    return _is_binary(values) or not values.diagonal().any() or symmetric or averaging or laplacian


def _parse(matrix: _Matrix, name: str) -> ParsedGraph:
    nodes = list(map(plain_id, matrix.nodes))
    values = _numbers(matrix.body)
    if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{name} is {matrix.form}, but has {matrix.body[row, column][:40]!r} in the row of "
            f"{nodes[row]!r} and the column of {nodes[column]!r}: write 1 for a link, or else 0"
        )
    linked = values > 0
    both_ways = linked & linked.T
    sources, targets = np.nonzero(linked & ~np.tril(both_ways, -1))
    parsed = ParsedGraph(
        matrix.form,
        nodes=nodes,
        edges=[(nodes[one], nodes[other]) for one, other in zip(sources, targets, strict=True)],
        one_way=(~both_ways[sources, targets]).tolist(),
        directed=bool((linked != both_ways).any()),
    )
    if not _is_binary(values):
        parsed.notes.append(
            "Every entry above 0 is a link, whatever its size: comms.weights sets the averaging."
        )
    return parsed
