"""The compiled products and solutions, against NumPy's dense ones."""

import numpy as np
import pytest
from scipy import sparse

from loadside.grid.network.linearised.products import Elimination


@pytest.mark.parametrize("seed", range(10))
def test_an_elimination_solves_its_rows_and_leaves_the_other_variables(seed):
    rng, size = np.random.default_rng(seed), 30
    algebraic = np.sort(rng.choice(size, 20, replace=False))
    jacobian = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.1)
    jacobian[algebraic, rng.permutation(algebraic)] += 3  # so that it has to pivot
    given, forcing = rng.normal(size=(2, size))
    given[algebraic] = 0
    expected, right = given.copy(), (jacobian @ given + forcing)[algebraic]
    expected[algebraic] = np.linalg.solve(jacobian[np.ix_(algebraic, algebraic)], -right)

    elimination = Elimination(sparse.csr_array(jacobian), algebraic)
    assert elimination.completed(given) + elimination.forced(forcing) == pytest.approx(expected)


def test_singular_equations_are_refused():
    with pytest.raises(ArithmeticError, match="singular"):
        Elimination(sparse.csr_array(np.ones((2, 2))), np.arange(2))
