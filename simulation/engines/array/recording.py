"""The steps that end a tick: they give the grid the fleet's relief, and write the traces."""

from typing import Any, NamedTuple

import numpy as np

from loadside.assembly.tracing import Tracing
from loadside.basics.arrays import Flags, Floats, Indices
from loadside.engines.array.columns import Columns
from loadside.engines.array.steps import Bound, Step, unpack
from loadside.engines.recorder import Recorder, merged, tally


class _Duals(NamedTuple):
    dual: Floats
    present: Flags
    sums: Any
    chunk: int


class _TickRecord(NamedTuple):
    sums: Any
    relief_mw: Floats
    bus_index: Indices
    grid_relief_mw: Floats
    totals: Floats
    table: Floats
    present: Flags
    every: int
    kept: Indices
    traced: Indices
    dual_trace: int
    traces: Floats


def tallying(columns: Columns, present: Flags, sums: Any) -> Bound:
    """Return the step that sums a chunk's duals."""
    return _tally.bind(
        _Duals(dual=columns["dual"], present=present, sums=sums, chunk=columns.chunk)
    )


def recording(
    recorder: Recorder,
    tracing: Tracing,
    columns: Columns,
    *,
    present: Flags,
    sums: Any,
    bus_index: Indices,
    grid_relief_mw: Floats,
) -> Bound:
    """Return the step that is taken once, after every chunk's."""
    record = _TickRecord(
        sums=sums,
        relief_mw=columns["relief_mw"],
        bus_index=bus_index,
        grid_relief_mw=grid_relief_mw,
        totals=recorder.totals,
        table=columns.table,
        present=present,
        every=tracing.every,
        kept=tracing.loads,
        traced=columns.rows(tracing.names),
        dual_trace=tracing.names.index("dual"),
        traces=recorder.loads,
    )
    return _record.bind(record)


@Step
def _tally(bound: Any, tick: int, start: int, stop: int) -> None:
    duals: _Duals = unpack(bound)
    tally(duals.dual[start:stop], duals.present[start:stop], duals.sums, start // duals.chunk)


@Step
def _record(bound: Any, tick: int, start: int, stop: int) -> None:
    record: _TickRecord = unpack(bound)
    for bus in range(len(record.grid_relief_mw)):
        record.grid_relief_mw[bus] = 0.0
    if len(record.grid_relief_mw) == 1:
        for chunk in range(len(record.sums)):
            record.grid_relief_mw[0] += record.sums[chunk]["relief_mw"]
    else:
        for load in range(start, stop):
            record.grid_relief_mw[record.bus_index[load]] += record.relief_mw[load]

    totals, column = merged(record.sums), tick % record.totals.shape[1]
    for k in range(len(totals)):
        record.totals[k, column] = totals[k]

    if len(record.kept) and tick % record.every == 0:
        for name in range(len(record.traced)):
            values, trace = (
                record.table[record.traced[name]],
                record.traces[name, tick // record.every],
            )
            for k in range(len(record.kept)):
                away = name == record.dual_trace and not record.present[record.kept[k]]
                trace[k] = np.nan if away else values[record.kept[k]]
