"""Products and solutions for one vector at a time, several times quicker than SciPy's."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from loadside.basics.arrays import Floats, Indices
from loadside.basics.compiler import kernel
from loadside.grid.network.linearised.equations import Sparse


class Entries:
    """A sparse matrix, as a list of its entries."""

    def __init__(self, matrix: Sparse) -> None:
        entries = sparse.coo_array(matrix)
        kept, self._height = entries.data != 0, entries.shape[0]
        rows, columns = (index[kept].astype(np.uint32) for index in (entries.row, entries.col))
        self._entries = rows, columns, entries.data[kept]

    def __matmul__(self, vector: Floats) -> Floats:
        return self.add_product(vector, np.zeros(self._height))

    def add_product(self, vector: Floats, total: Floats) -> Floats:
        """Add its product to `total`. If that is `vector`, each entry sees what the earlier did."""
        _add_entries(*self._entries, vector, total)
        return total


class Elimination:
    """Solves the rows `algebraic` of J Δz + w = 0, for those variables, given the others."""

    def __init__(self, jacobian: Sparse, algebraic: Indices) -> None:
        """An `ArithmeticError` says that they have no solution."""
        try:
            factors = splu(jacobian[algebraic][:, algebraic].tocsc())
        except RuntimeError:
            raise ArithmeticError("its algebraic equations are singular") from None
        # Each pivot's equation is scaled by it, and worked on in the place of its variable.
        picks, pivots = sparse.eye_array(jacobian.shape[0], format="csr"), factors.U.diagonal()
        equations = picks[algebraic[np.argsort(factors.perm_r)]]
        variables = algebraic[np.argsort(factors.perm_c)]
        per_pivot = sparse.diags_array(1 / pivots)
        placed = -picks[variables].T @ per_pivot @ equations
        given = picks - picks[algebraic].T @ picks[algebraic]

        # Forward and back substitution take the triangles' columns in turn.
        lower = sparse.tril(per_pivot @ factors.L @ sparse.diags_array(pivots), -1, "csc").tocoo()
        upper = sparse.triu(per_pivot @ factors.U, 1, "csc").tocoo()
        rows, columns = np.hstack([lower.coords, np.fliplr(upper.coords)])
        values = -np.append(lower.data, upper.data[::-1])
        substitution = values, (variables[rows], variables[columns])

        self._of_forcing, self._of_given = Entries(placed), Entries(placed @ jacobian @ given)
        self._substitution = Entries(sparse.coo_array(substitution, shape=jacobian.shape))

    def forced(self, forcing: Floats) -> Floats:
        """Return the Δz that a forcing w causes, while the other variables are 0."""
        change = self._of_forcing @ forcing
        return self._substitution.add_product(change, change)

    def completed(self, change: Floats) -> Floats:
        """Fill in a Δz whose algebraic variables are 0, for no forcing."""
        self._of_given.add_product(change, change)
        return self._substitution.add_product(change, change)


@kernel
def _add_entries(rows: Any, columns: Any, values: Floats, vector: Floats, total: Floats) -> None:
    for k in range(len(values)):
        total[rows[k]] += values[k] * vector[columns[k]]


@kernel
def add_rows(weights: Floats, rows: Any, total: Floats) -> None:
    """Add a weighted sum of a dense matrix's rows to `total`. A weight of 0 costs nothing."""
    for row in range(len(weights)):
        weight = weights[row]
        if weight != 0:
            for column in range(len(total)):
                total[column] += weight * rows[row, column]
