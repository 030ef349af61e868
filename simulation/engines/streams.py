"""The array engine's random draws, handed to one SimPy load or link at a time."""

from collections.abc import Iterator
from itertools import chain, count
from typing import Any

import numpy as np

from loadside.basics.draws import two_normals, two_words, uniform
from loadside.comms.links import Faults, bursting, fate
from loadside.engines.compiler import kernel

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
def _fill_fates(faults: Faults, first: int, link: int, delay: int, burst: bool, out: Any) -> bool:
    for k in range(len(out)):
        burst = bursting(faults, first + k, link, burst)
        out[k] = fate(faults, first + k, link, burst, delay)
    return burst


def redraw(values: list[float], key: int, tick: int, loads: slice, *, gaussian: bool) -> None:
    """Put some loads' normal or uniform draws for a tick into their places in a list."""
    fresh = np.empty(loads.stop - loads.start)
    _fill(key, tick, loads.start, gaussian, fresh)
    values[loads] = fresh.tolist()


def fates(faults: Faults, link: int, delay: int) -> Iterator[int]:
    """Yield what becomes of one link's messages, one by one."""

    def blocks() -> Iterator[Any]:
        block, burst = np.empty(_BLOCK, dtype=np.int32), False
        for first in count(0, _BLOCK):
            burst = _fill_fates(faults, first, link, delay, burst, block)
            yield block.data

    return chain.from_iterable(blocks())
