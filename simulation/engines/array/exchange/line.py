"""Ideal links to one neighbour on each side, as in the paper."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from loadside.basics.arrays import Flags, Floats, Indices
from loadside.basics.rules import rule
from loadside.comms.averaging import normaliser
from loadside.comms.graph import GroupedBand
from loadside.comms.links import Links
from loadside.engines.array.columns import Columns, Prefetch, begin_strip, prefetch
from loadside.engines.array.exchange.base import Exchange
from loadside.engines.array.steps import Bound, Step, unpack


class _LineLinks(NamedTuple):
    table: Floats
    fields: Indices
    firsts: Floats  # by chunk and field: what its first load sent
    lasts: Floats
    chunk: int
    wraps: bool
    linked: Flags  # whether each load is linked to the one before it; empty if all are
    means: Floats
    prefetch: Prefetch


class LineExchange(Exchange):
    """Loads read their neighbours' values where they lie. Only a chunk's two ends are copied."""

    def __init__(self, links: Links, sends: tuple[str, ...], columns: Columns, wraps: bool) -> None:
        super().__init__(links, sends, columns)
        linked = np.empty(0, dtype=bool)
        if isinstance(links.graph, GroupedBand):
            groups = np.pad(links.graph.group_of, 1, "wrap")
            linked = (groups[1:] == groups[:-1]) & (groups[1:] >= 0)
            linked[[0, -1]] &= wraps
        self._line = _LineLinks(
            table=columns.table,
            fields=self.fields,
            firsts=np.empty((len(columns.chunks), len(self.sends))),
            lasts=np.empty((len(columns.chunks), len(self.sends))),
            chunk=columns.chunk,
            wraps=wraps,
            linked=linked,
            means=np.empty((0, 0)),
            prefetch=prefetch([columns.costs.q, columns.costs.max_mw]),
        )

    def sending(self) -> list[Bound]:
        ends_are_heard = len(self.columns.chunks) > 1 or self._line.wraps
        return [_hold_ends.bind(self._line)] if ends_are_heard else []

    def averaging(self, means: Floats) -> list[Bound]:
        return [
            _averaging(grouped=len(self._line.linked) > 0).bind(self._line._replace(means=means))
        ]


@Step
def _hold_ends(bound: Any, tick: int, start: int, stop: int) -> None:
    line: _LineLinks = unpack(bound)
    for field in range(len(line.fields)):
        values = line.table[line.fields[field]]
        line.firsts[start // line.chunk, field] = values[start]
        line.lasts[start // line.chunk, field] = values[stop - 1]


@cache
def _averaging(*, grouped: bool) -> Step:
    """Return the step that takes means. Unless loads are `grouped`, it reads no links."""

    def average(bound: Any, tick: int, start: int, stop: int) -> None:
        line: _LineLinks = unpack(bound)
        counts, to_left = line.means[len(line.fields)], line.linked[start:]
        for k in range(stop - start):
            counts[k] = 1.0 + to_left[k] + to_left[k + 1] if grouped else 3.0
        for first in range(start, stop - 2, line.prefetch.strip):
            loads = begin_strip(line.prefetch, first, stop - 2)
            has_left, has_right = line.linked[first + 1 :], line.linked[first + 2 :]
            for field in range(len(line.fields)):
                left = line.table[line.fields[field], first:]
                centre, right, inner = left[1:], left[2:], line.means[field, first - start + 1 :]
                for k in range(loads):
                    from_left, from_right = left[k] - centre[k], right[k] - centre[k]
                    scale = normaliser(2.0, False)
                    if grouped:
                        from_left = from_left if has_left[k] else 0.0
                        from_right = from_right if has_right[k] else 0.0
                        scale = scale if has_left[k] & has_right[k] else normaliser(1.0, False)
                    inner[k] = centre[k] + (from_left + from_right) * scale
        _average_ends(line, start, stop)

    return Step(average)


@rule
def _average_ends(line: _LineLinks, start: int, stop: int) -> None:
    """A neighbour of a chunk's end is in the next chunk, or is missing."""
    size, chunk, chunks = stop - start, start // line.chunk, len(line.firsts)
    for k in (0, size - 1):
        has_left = k > 0 or chunk > 0 or line.wraps
        has_right = k < size - 1 or chunk < chunks - 1 or line.wraps
        if len(line.linked):
            has_left, has_right = line.linked[start + k], line.linked[start + k + 1]
        heard = 0.0 + has_left + has_right
        line.means[len(line.fields), k] = heard + 1
        for field in range(len(line.fields)):
            own, pull = line.table[line.fields[field], start:], 0.0
            if has_left:
                pull += (own[k - 1] if k > 0 else line.lasts[chunk - 1, field]) - own[k]
            if has_right:
                beyond = line.firsts[chunk + 1 - chunks, field]
                pull += (own[k + 1] if k < size - 1 else beyond) - own[k]
            line.means[field, k] = own[k] + pull * normaliser(heard, False)
