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
from loadside.scenarios.readers.graphs.headings import find_ends
from loadside.scenarios.readers.graphs.listing import Listing
from loadside.scenarios.readers.tables.cells import Cells, is_value, strings
from loadside.scenarios.readers.tables.numerals import parse_numbers
from loadside.scenarios.readers.tables.table import Table

Grid = NDArray[np.object_]  # rows of text, all of one width

_MOST_TITLES = 5
_SPELT = {"": "0", "-": "0", "false": "0", "true": "1"}


class _Matrix(NamedTuple):
    nodes: list[str]
    body: Grid
    form: str


def could_be_square(rows: int, cells: int) -> bool:
    """Say whether a file is worth trying as a matrix: a long list of links is not."""
    return rows <= 3 * math.sqrt(cells) + 50


def grid_of(cells: Cells) -> Grid:
    """Return the rows that are not empty or comments, without empty columns at the sides."""
    rows = np.flatnonzero((cells.reach > 0) & ~cells.comment)
    width = int(cells.reach[rows].max(initial=0))
    square = could_be_square(len(rows), len(rows) * width) and width <= 2 * len(rows) + 10
    if not width or not square:
        return np.empty((0, 0), dtype=object)
    grid = np.full((len(rows), width), "", dtype=object)
    for place, row in enumerate(rows.tolist()):
        grid[place, : cells.reach[row]] = cells.row(row)[: cells.reach[row]]
    return grid[:, (grid != "").any(axis=0).argmax() :]


def grid_of_table(table: Table) -> Grid:
    """Return a DataFrame's cells, below its headings."""
    if len(table) > len(table.headings):
        return np.empty((0, 0), dtype=object)
    return np.array([[h, *table.text(h)] for h in table.headings], dtype=object).T


def parse_matrix(grid: Grid, name: str) -> Listing | None:
    """Return a matrix's edges, or None if the rows are no matrix."""
    for titles in range(min(len(grid) - 1, _MOST_TITLES + 1)):
        rest = grid[titles:]
        rest = rest[:, : np.flatnonzero((rest != "").any(axis=0))[-1] + 1]
        if matrix := _labelled_twice(rest):
            return _listing(matrix, name)
        if _heads_links(list(rest[0])):
            return None
        if matrix := _labelled_once_or_not(rest):
            return _listing(matrix, name)
        if min(rest.shape) > 2 and _is_binary(_numbers(rest)):
            raise InputError(
                f"{name} looks like an adjacency matrix, but has {len(rest)} rows and "
                f"{rest.shape[1]} columns: give it a row and a column for each load"
            )
        if all(is_value(cell) for cell in rest[0] if cell):  # a title has words
            return None
    return None


def _heads_links(row: list[str]) -> bool:
    """Whether a row names a link's two ends, and is not labels such as bus1, bus2 and bus3."""
    numbered_alike = len(row) > 2 and len({re.sub(r"\d+", "", cell) for cell in row}) == 1
    return find_ends(row) is not None and not numbered_alike


def _labelled_twice(grid: Grid) -> _Matrix | None:
    top, side = list(grid[0, 1:]), list(grid[1:, 0])
    if not grid[0, -1]:  # R, and pandas in print, give the corner no cell
        top = list(grid[0, :-1])
    if len(top) < 2 or sorted(top) != sorted(side) or not _are_labels(top):
        return None
    place = {label: column for column, label in enumerate(top)}
    body = grid[1:, 1:][:, [place[label] for label in side]]
    # With a number in the corner, or two rows of words, these may be links that match by chance.
    corner = grid[0, 0] if grid[0, -1] else ""
    if is_value(corner) and len(top) < 3:
        return None
    if corner and (is_value(corner) or len(top) < 3) and not _is_adjacency(_numbers(body)):
        return None
    return _Matrix(side, body, "an adjacency matrix with labels")


def _labelled_once_or_not(grid: Grid) -> _Matrix | None:
    height, width = grid.shape
    if height == width:
        nodes, body, labels = [str(node) for node in range(height)], grid, "no labels"
    elif height == width + 1:
        nodes, body, labels = list(grid[0]), grid[1:], "labels above"
    elif height == width - 1:
        nodes, body, labels = list(grid[:, 0]), grid[:, 1:], "labels to the left"
    else:
        return None
    # Two rows or columns of numbers are a list of links, unless words head them.
    smallest = 2 if labels == "labels above" and not any(map(is_value, nodes)) else 3
    if len(nodes) < smallest or not _are_labels(nodes) or not _is_adjacency(_numbers(body)):
        return None
    return _Matrix(nodes, body, f"an adjacency matrix with {labels}")


def _are_labels(cells: list[str]) -> bool:
    return len(set(cells) - {""}) == len(cells)


def _numbers(body: Grid) -> Floats:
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


def _listing(matrix: _Matrix, name: str) -> Listing:
    nodes, values = matrix.nodes, _numbers(matrix.body)
    if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{name} is {matrix.form}, but has {matrix.body[row, column][:40]!r} in the row of "
            f"{nodes[row]!r} and the column of {nodes[column]!r}: write 1 for a link, or else 0"
        )
    linked = values > 0
    both_ways = linked & linked.T
    sources, targets = np.nonzero(linked & ~np.tril(both_ways, -1))
    listing = Listing(
        matrix.form,
        nodes=nodes,
        edges=[(nodes[one], nodes[other]) for one, other in zip(sources, targets, strict=True)],
        one_way=(~both_ways[sources, targets]).tolist(),
        directed=bool((linked != both_ways).any()),
    )
    if not _is_binary(values):
        listing.notes.append(
            "Every entry above 0 is a link, whatever its size: comms.weights sets the averaging."
        )
    return listing
