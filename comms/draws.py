"""Random draws that depend on (seed, source, tick, load) alone.

No generator's state passes from one draw to the next, so neither the engine, the number of
threads nor the order of the loads can change a result. The rules here only run compiled.
"""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from loadside.comms.rules import rule


def stream(seed: int, source: str) -> int:
    """Return the key of one source of randomness, such as "sensor noise"."""
    digest = hashlib.blake2b(f"{seed} {source}".encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def generator(seed: int, source: str) -> np.random.Generator:
    """Return a NumPy generator for a source that is drawn once, before the run."""
    return np.random.default_rng(stream(seed, source))


@rule
def _scramble(start: np.uint64, position: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood), which can jump to any position."""
    bits = start + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@rule
def _bits(key: int, tick: int, index: int) -> np.uint64:
    return _scramble(_scramble(np.uint64(key), tick), index)


@rule
def _fraction(bits: np.uint64) -> float:
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@rule
def uniform(key: int, tick: int, index: int) -> float:
    """Draw from [0, 1)."""
    return _fraction(_bits(key, tick, index))


def _ziggurat(tail: float, layers: int) -> NDArray[np.float64]:
    """Return the half-widths of layers of equal area under exp(-x²/2), widest first."""
    height = math.exp(-tail * tail / 2)
    area = tail * height + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    widths = [area / height, tail]
    while len(widths) < layers:
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_TAIL = 4.038849846109505  # where 1,024 layers close exactly at the peak
_WIDTHS = _ziggurat(_TAIL, 1024)
_HEIGHTS = np.exp(-(_WIDTHS**2) / 2)


@rule
def _point(bits: np.uint64) -> tuple[int, float]:
    layer = int(np.int64(bits & np.uint64(1023)))
    return layer, float(np.int64(bits) >> 11) * 2.0**-52 * _WIDTHS[layer]


@rule
def normal(key: int, tick: int, index: int) -> float:
    """Draw a standard normal, by Marsaglia and Tsang's ziggurat."""
    bits = _bits(key, tick, index)
    layer, x = _point(bits)
    return x if abs(x) < _WIDTHS[layer + 1] else _normal_at_edge(bits)


@rule
def _normal_at_edge(bits: np.uint64) -> float:
    """Settle the few draws that fall where a layer sticks out of the bell."""
    while True:
        layer, x = _point(bits)
        if abs(x) < _WIDTHS[layer + 1]:
            return x
        while layer == 0:
            beyond = -math.log1p(-_fraction(_scramble(bits, 1))) / _TAIL
            if -2 * math.log1p(-_fraction(_scramble(bits, 2))) > beyond * beyond:
                return math.copysign(_TAIL + beyond, x)
            bits = _scramble(bits, 3)
        rise = _fraction(_scramble(bits, 1)) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if _HEIGHTS[layer] + rise < math.exp(-x * x / 2):
            return x
        bits = _scramble(bits, 3)
