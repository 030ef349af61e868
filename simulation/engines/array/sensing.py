"""The steps by which loads measure frequency, and estimate the residual."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from loadside.agents.sensing import low_pass, low_pass_memory, reading
from loadside.assembly.sensing import Sensing
from loadside.basics.arrays import Floats, Indices
from loadside.basics.draws import stream, two_normals, two_words, uniform
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.engines.array.columns import (
    Columns,
    Prefetch,
    aligned,
    aligned_zeros,
    begin_strip,
    place_in,
    prefetch,
    whole_lines,
)
from loadside.engines.array.steps import Bound, Step, unpack
from loadside.grid.interface import FrequencyHistory


class _Draws(NamedTuple):
    key: int
    words: NDArray[np.int32]
    normals: NDArray[np.float32]
    prefetch: Prefetch


class _Measuring(NamedTuple):
    history_hz: Floats
    delay_ticks: int
    bus_index: Indices
    bias_hz: Floats  # as long as a chunk, if no meter has any
    normals: NDArray[np.float32]
    noise_hz: float
    memory: float
    filtered_hz: Floats
    resolution_hz: float
    dropout: float
    dropout_key: int
    matrix: tuple[float, ...]
    filter_state: tuple[Floats, ...]


class Meters:
    """Every load's meter and filter."""

    def __init__(
        self,
        sensing: Sensing,
        bus_index: Indices,
        history: FrequencyHistory,
        columns: Columns,
        step_s: float,
        seed: int,
    ) -> None:
        sensor, on_a_network = sensing.sensor, history.deviation_hz.shape[1] > 1
        plain = sensor.linear and not (sensing.filter_s or on_a_network)
        self._sense = _sensing(plain)
        self._noise_key = stream(seed, "sensor noise")
        self._pairs = whole_lines(len(columns.chunks[0]) // 2 + 1)
        self._prefetch = prefetch([columns[name] for name in ("dual", "command_mw", "estimate_mw")])
        bias_hz = sensing.bias_hz if sensor.bias_hz else sensing.bias_hz[: columns.chunk]
        self._meters = _Measuring(
            history_hz=history.deviation_hz,
            delay_ticks=history.delay_ticks,
            bus_index=bus_index,
            bias_hz=aligned(bias_hz),
            normals=np.empty(0, dtype=np.float32),
            noise_hz=float(sensor.noise_hz),
            memory=low_pass_memory(sensing.filter_s, step_s),
            filtered_hz=np.empty(0) if plain else columns["deviation_hz"].copy(),
            resolution_hz=float(sensor.resolution_hz),
            dropout=float(sensor.dropout),
            dropout_key=stream(seed, "sensor dropout"),
            matrix=tuple(sensing.filters[INSTANTS_PER_TICK][1:].ravel().tolist()),
            filter_state=tuple(columns[name] for name in columns.filter_state),
        )

    def steps(self) -> list[Bound]:
        """Return one thread's steps, with room of their own for a chunk's noise."""
        normals = aligned_zeros(2 * self._pairs, dtype=np.float32)
        sense = self._sense.bind(self._meters._replace(normals=normals))
        if not self._meters.noise_hz:
            return [sense]
        words = aligned_zeros(2, self._pairs, dtype=np.int32)
        draws = _Draws(key=self._noise_key, words=words, normals=normals, prefetch=self._prefetch)
        return [_draw.bind(draws), sense]


@Step
def _draw(bound: Any, tick: int, start: int, stop: int) -> None:
    """`start` is even. Apart from the 64-bit hash, the 32-bit loop vectorises twice as wide."""
    draws: _Draws = unpack(bound)
    firsts, seconds = draws.words[0], draws.words[1]
    for first in range(start, stop, draws.prefetch.strip):
        pairs = (begin_strip(draws.prefetch, first, stop) + 1) // 2
        for k in range(pairs):
            firsts[k], seconds[k] = two_words(draws.key, tick, first // 2 + k)
        normals = draws.normals[first - start :]
        for k in range(pairs):
            normals[2 * k], normals[2 * k + 1] = two_normals(firsts[k], seconds[k])


@cache
def _sensing(plain: bool) -> Step:
    """A `plain` meter only adds an error to the one frequency, and pays for nothing else."""

    def sense(bound: Any, tick: int, start: int, stop: int) -> None:
        meters: _Measuring = unpack(bound)
        seen_hz = meters.history_hz[(tick - meters.delay_ticks) % len(meters.history_hz)]
        common_hz, bias_hz = seen_hz[0], meters.bias_hz[place_in(meters.bias_hz, start) :]
        for k in range(stop - start):
            load, error_hz = start + k, bias_hz[k] + meters.noise_hz * meters.normals[k]
            if plain:
                hz = common_hz + error_hz
            else:
                hz = seen_hz[meters.bus_index[load]] + error_hz
                meters.filtered_hz[load] = hz = low_pass(
                    hz, meters.filtered_hz[load], meters.memory
                )
                chance = meters.dropout
                missed = chance > 0 and uniform(meters.dropout_key, tick, load) < chance
                hz = reading(hz, meters.resolution_hz, missed, meters.filter_state[0][load])
            multiply(meters.matrix, meters.filter_state, load, hz)

    return Step(sense)


# `multiply` is unrolled as it is compiled, so that the loop over loads around it vectorises.
def _cells(context: Any, builder: Any, kind: Any, columns: Any, index: Any) -> list[Any]:
    arrays = cgutils.unpack_tuple(builder, columns)
    starts = [context.make_array(kind.dtype)(context, builder, array).data for array in arrays]
    return [builder.gep(start, [index]) for start in starts]


def _multiply(typing_context: Any, matrix: Any, columns: Any, index: Any, last: Any) -> Any:
    """Replace row `index` of the columns by `matrix` times that row, ending in `last`.

    The matrix is a flat tuple without its first row, which just copies `last`.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cells = _cells(context, builder, columns, *arguments[1:3])
        vector = [*map(builder.load, cells[:-1]), arguments[3]]
        entries = iter(cgutils.unpack_tuple(builder, arguments[0]))
        builder.store(vector[-1], cells[0])
        for cell in cells[1:]:
            total, *terms = [builder.fmul(next(entries), x, flags=["contract"]) for x in vector]
            for term in terms:
                total = builder.fadd(total, term, flags=["contract"])
            builder.store(total, cell)

    return types.none(matrix, columns, index, last), build


multiply: Any = intrinsic(_multiply)
