"""A small matrix times one row of some columns, unrolled so that the loop round it vectorises."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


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
