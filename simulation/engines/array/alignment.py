"""Arrays that start on a cache line. In NumPy's own, each wide load or store straddles two."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from loadside.basics.arrays import Floats

LINE_BYTES = 64


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return zeros, which take no memory until they are written."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + LINE_BYTES, dtype=np.uint8)
    return np.ndarray(shape, dtype, buffer=room.data, offset=-room.ctypes.data % LINE_BYTES)


def aligned(values: Floats) -> Floats:
    """Return a copy. One of zeros is left unwritten, so that reading it costs next to nothing."""
    copy = aligned_zeros(*values.shape)
    if values.view(np.int64).any():  # so that −0.0 is copied too
        copy[:] = values
    return copy


def whole_lines(count: int) -> int:
    """Return the least length from `count` up at which rows of doubles all stay aligned."""
    return count + -count % (LINE_BYTES // 8)
