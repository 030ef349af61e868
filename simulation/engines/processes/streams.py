"""The array engine's random draws, handed to one SimPy load or link at a time."""

from array import array
from collections.abc import Iterator
from itertools import chain, count
from typing import Any

import numpy as np

from loadside.basics.compiler import kernel
from loadside.basics.draws import two_normals, two_words, uniform
from loadside.comms.links import Faults, bursting, fate

_BLOCK = 128


@kernel
def draw(key: int, tick: int, index: int) -> float:
    return uniform(key, tick, index)


@kernel
def _fill(key: int, first: int, load: int, gaussian: bool, out: Any) -> None:
    for k in range(len(out)):
        even, odd = two_normals(*two_words(key, first + k, load // 2))
        out[k] = (odd if load % 2 else even) if gaussian else uniform(key, first + k, load)


@kernel
def _fill_fates(
    faults: Faults, first: int, link: int, delay: int, loss: float, burst: bool, out: Any
) -> bool:
    for k in range(len(out)):
        burst = bursting(faults, first + k, link, burst)
        out[k] = fate(faults, first + k, link, burst, delay, loss)
    return burst


def meter_draws(key: int, load: int, *, gaussian: bool) -> Iterator[float]:
    """Yield one load's normal or uniform draws, tick by tick."""

    def blocks() -> Iterator[Any]:
        block = array("d", bytes(8 * _BLOCK))  # quicker to step through than NumPy's
        for first in count(0, _BLOCK):
            _fill(key, first, load, gaussian, np.frombuffer(block))
            yield block

    return chain.from_iterable(blocks())


def fates(faults: Faults, link: int, delay: int, loss: float) -> Iterator[int]:
    """Yield what becomes of one link's messages, one by one."""

    def blocks() -> Iterator[Any]:
        block, burst = np.empty(_BLOCK, dtype=np.int32), False
        for first in count(0, _BLOCK):
            burst = _fill_fates(faults, first, link, delay, loss, burst, block)
            yield block.data

    return chain.from_iterable(blocks())
