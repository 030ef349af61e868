"""The array engine's random draws, handed to one SimPy load or link at a time."""

from collections.abc import Iterator
from itertools import chain, count
from typing import Any

import numpy as np

from loadside.basics.compiler import kernel
from loadside.basics.draws import stream, two_normals, two_words, uniform
from loadside.comms.links import Faults, bursting, fate

_BLOCK = 128


@kernel
def draw(key: int, tick: int, index: int) -> float:
    return uniform(key, tick, index)


@kernel
def _fill(key: int, tick: int, first: int, gaussian: bool, out: Any) -> None:
    for k in range(len(out)):
        load = first + k
        even, odd = two_normals(*two_words(key, tick, load // 2))
        out[k] = (odd if load % 2 else even) if gaussian else uniform(key, tick, load)


@kernel
def _fill_fates(
    faults: Faults, first: int, link: int, delay: int, loss: float, burst: bool, out: Any
) -> bool:
    for k in range(len(out)):
        burst = bursting(faults, first + k, link, burst)
        out[k] = fate(faults, first + k, link, burst, delay, loss)
    return burst


def redraw(values: list[float], key: int, tick: int, loads: slice, *, gaussian: bool) -> None:
    """Put some loads' normal or uniform draws for a tick into their places in a list."""
    fresh = np.empty(loads.stop - loads.start)
    _fill(key, tick, loads.start, gaussian, fresh)
    values[loads] = fresh.tolist()


class MeterDraws:
    """Every meter's draws for its present tick, in lists that the meters share."""

    def __init__(self, seed: int, count: int, *, misses: bool) -> None:
        self.normals, self.uniforms = [0.0] * count, [0.0] * count
        self._noise_key = stream(seed, "sensor noise")
        self._dropout_key = stream(seed, "sensor dropout")
        self._misses = misses

    def redraw(self, tick: int, loads: slice) -> None:
        """Draw for some loads' tick."""
        redraw(self.normals, self._noise_key, tick, loads, gaussian=True)
        if self._misses:
            redraw(self.uniforms, self._dropout_key, tick, loads, gaussian=False)


def fates(faults: Faults, link: int, delay: int, loss: float) -> Iterator[int]:
    """Yield what becomes of one link's messages, one by one."""

    def blocks() -> Iterator[Any]:
        block, burst = np.empty(_BLOCK, dtype=np.int32), False
        for first in count(0, _BLOCK):
            burst = _fill_fates(faults, first, link, delay, loss, burst, block)
            yield block.data

    return chain.from_iterable(blocks())
