"""Arrays that start on a cache line. In NumPy's own, each wide load or store straddles two."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from loadside.basics.arrays import Floats

_LINE_BYTES = 64


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return what `np.zeros` would."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _LINE_BYTES, dtype=np.uint8)
    return np.ndarray(shape, dtype, buffer=room.data, offset=-room.ctypes.data % _LINE_BYTES)


def aligned(values: Floats) -> Floats:
    """Return a copy."""
    copy = aligned_zeros(*values.shape)
    copy[:] = values
    return copy


def whole_lines(count: int) -> int:
    """Return the least length from `count` up at which rows of doubles all stay aligned."""
    return count + -count % (_LINE_BYTES // 8)
