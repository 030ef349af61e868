"""The array engine's random draws, handed to one SimPy load or link at a time."""

from collections.abc import Iterator
from itertools import chain, count
from typing import Any

import numpy as np

from loadside.comms.draws import normal, uniform
from loadside.comms.links import Faults, bursting, fate
from loadside.engines.compiler import kernel

_BLOCK = 128


@kernel
def draw(key: int, tick: int, index: int) -> float:
    return uniform(key, tick, index)


@kernel
def _fill(key: int, first: int, index: int, gaussian: bool, out: Any) -> None:
    for k in range(len(out)):
        out[k] = normal(key, first + k, index) if gaussian else uniform(key, first + k, index)


@kernel
def _fill_fates(faults: Faults, first: int, link: int, delay: int, burst: bool, out: Any) -> bool:
    for k in range(len(out)):
        burst = bursting(faults, first + k, link, burst)
        out[k] = fate(faults, first + k, link, burst, delay)
    return burst


def draws(key: int, index: int, *, gaussian: bool) -> Iterator[float]:
    """Yield one load's normal or uniform draws, tick by tick."""

    def blocks() -> Iterator[Any]:
        block = np.empty(_BLOCK)
        for first in count(0, _BLOCK):
            _fill(key, first, index, gaussian, block)
            yield block.data

    return chain.from_iterable(blocks())


def fates(faults: Faults, link: int, delay: int) -> Iterator[int]:
    """Yield what becomes of one link's messages, one by one."""

    def blocks() -> Iterator[Any]:
        block, burst = np.empty(_BLOCK, dtype=np.int32), False
        for first in count(0, _BLOCK):
            burst = _fill_fates(faults, first, link, delay, burst, block)
            yield block.data

    return chain.from_iterable(blocks())
