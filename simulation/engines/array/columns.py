"""Every load's running state, as the rows of one table that suits the processor's caches."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

from loadside.agents.devices.interface import Devices
from loadside.agents.fleet import Fleet
from loadside.basics.arrays import Floats, Indices
from loadside.basics.rules import rule

# The unit of work, and of sums. It is fixed, so that sums never depend on the number of threads,
# and small, so that each step finds the last one's output in the processor's cache.
CHUNK = 4096
_LINE_BYTES = 64

PREFETCH_FROM_LOADS = 400_000  # a smaller fleet stays in the processor's caches
_STRIP = 128
_VALUE_BYTES = 8


class Costs(NamedTuple):
    """The columns that a load's disutility needs, and that never change."""

    min_mw: Floats | float  # a plain 0 if no load can consume more, which saves reading a column
    max_mw: Floats
    q: Floats
    q_down: Floats


class Columns:
    """One value per load for each name. A device's own are named `device.NAME`."""

    def __init__(
        self,
        start: Mapping[str, Floats],
        sent_lists: Mapping[str, int],
        first_state: Floats,
        fleet: Fleet,
        devices: Devices | None,
    ) -> None:
        self.count, self.chunk = len(start["dual"]), CHUNK
        self.chunks = [range(a, min(a + CHUNK, self.count)) for a in range(0, self.count, CHUNK)]
        # What the filter works on: its state, which begins with the reading, and its estimate.
        hidden = [f"filter_state.{k}" for k in range(1, len(first_state) - 1)]
        self.filter_state = ["deviation_hz", *hidden, "estimate_mw"]

        first: dict[str, Floats | float] = {k: v for k, v in start.items() if v.ndim == 1}
        self.sent_lists = sent_lists
        for name in sent_lists:
            first |= zip(self._entries(name), start[name].T, strict=True)
        first["command_mw"] = 0.0
        first |= zip(self.filter_state, first_state.tolist(), strict=True)
        if devices:
            first["relief_mw"] = 0.0
            first |= {f"device.{name}": values for name, values in devices.state.items()}
        self._rows = {name: row for row, name in enumerate(first)}
        self._rows.setdefault("relief_mw", self._rows["command_mw"])
        self.table = aligned_zeros(len(first), whole_lines(self.count))
        for row, values in zip(self.table, first.values(), strict=True):
            row[: self.count] = values

        # A controller's list has a row for each load. Only one that is sent lies in the table.
        self._lists: dict[str, Floats] = {}
        for name, rows in start.items():
            if name in sent_lists:
                top = self._rows.get(f"{name}.0", 0)
                self._lists[name] = self.table[top : top + sent_lists[name], : self.count].T
            elif rows.ndim == 2:
                self._lists[name] = rows.copy()

        q = aligned(fleet.q)
        self.costs = Costs(
            min_mw=aligned(fleet.min_mw) if fleet.min_mw.any() else 0.0,
            max_mw=aligned(fleet.max_mw),
            q=q,
            q_down=q if fleet.q_down is fleet.q else aligned(fleet.q_down),
        )

    def __contains__(self, name: str) -> bool:
        return name in self._rows

    def __getitem__(self, name: str) -> Floats:
        if name in self._lists:
            return self._lists[name]
        column: Floats = self.table[self._rows[name], : self.count]
        return column

    def rows(self, names: Iterable[str]) -> Indices:
        """Return where some values are in the table: the load's own, or else its device's."""
        entries = [entry for name in names for entry in self._entries(name)]
        rows = [self._rows[name if name in self else f"device.{name}"] for name in entries]
        return np.array(rows, dtype=np.intp)

    def _entries(self, name: str) -> list[str]:
        if name in self.sent_lists:
            return [f"{name}.{k}" for k in range(self.sent_lists[name])]
        return [name]


@rule
def place_in(column: Floats, load: int) -> int:
    """Return where a load's value is. A column of equal values need be only a chunk long."""
    return load % len(column)


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return zeros that start on a cache line. In NumPy's own, each wide access straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _LINE_BYTES, dtype=np.uint8)
    return np.ndarray(shape, dtype, buffer=room.data, offset=-room.ctypes.data % _LINE_BYTES)


def aligned(values: Floats) -> Floats:
    """Return a copy that starts on a cache line."""
    copy = aligned_zeros(*values.shape)
    copy[:] = values
    return copy


def whole_lines(count: int) -> int:
    """Return the least length from `count` up at which rows of doubles all stay aligned."""
    return count + -count % (_LINE_BYTES // _VALUE_BYTES)


class Prefetch(NamedTuple):
    """The columns that a step which only computes is to fetch for a later one.

    Otherwise the processor first waits for a large fleet's columns, and then leaves memory idle.
    Few prefetches can be under way at once, so a loop issues them between short strips of loads.
    """

    addresses: Indices
    strip: int


def prefetch(columns: Sequence[Floats]) -> Prefetch:
    """Return what one step is to fetch. For a small fleet that is nothing, in a single strip."""
    if len(columns[0]) < PREFETCH_FROM_LOADS:
        return Prefetch(addresses=np.empty(0, dtype=np.intp), strip=2 * len(columns[0]))
    addresses = [column.ctypes.data for column in columns]
    return Prefetch(addresses=np.array(addresses, dtype=np.intp), strip=_STRIP)


@rule
def begin_strip(ahead: Prefetch, first: int, stop: int) -> int:
    """Prefetch the strip that starts at a load, and return how many loads it has."""
    for address in ahead.addresses:
        for line in range(0, _STRIP * _VALUE_BYTES, _LINE_BYTES):
            _prefetch(address + first * _VALUE_BYTES + line)  # harmless past a column's end
    return min(ahead.strip, stop - first)


def _request(typing_context: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        number = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], shape)
        to_read, into_second_cache, as_data = number(0), number(2), number(1)
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        builder.call(function, [pointer, to_read, into_second_cache, as_data])

    return types.none(types.intp), build


_prefetch: Any = intrinsic(_request)
