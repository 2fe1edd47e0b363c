"""The dense engine's factors solve their system, whatever is left for the last panel."""

import numpy as np
import pytest

from mgbopt.engines.dense.factors import Factors
from mgbopt.support.blocks import subtract_product, times_triangle


@pytest.mark.parametrize("is_dominant", [True, False])
@pytest.mark.parametrize(("count", "height"), [(1, 1), (128, 3), (129, 1), (257, 130), (300, 2)])
def test_solutions_satisfy_the_system(count, height, is_dominant):
    rng = np.random.default_rng(count)
    system = np.eye(count) - 0.999 * rng.dirichlet(np.full(count, 0.05), count)
    system = system if is_dominant else system[::-1].copy()
    factors, rows = Factors(system.copy(), is_dominant), rng.normal(size=(height, count))
    solved = np.asfortranarray(rows[:, factors.order])
    factors.solve_rows(solved)
    np.testing.assert_allclose(solved @ system, rows, atol=1e-10)
    np.testing.assert_allclose(factors.solve_row(rows[0]) @ system, rows[0], atol=1e-10)
    np.testing.assert_allclose(system @ factors.solve(rows.T), rows.T, atol=1e-10)


def test_blocks_that_blas_would_misread_are_refused():
    square = np.ones((4, 4), order="F")
    with pytest.raises(ValueError, match="do not fit"):
        subtract_product(square, square[:, :3], square)
    with pytest.raises(ValueError, match="do not fit"):
        times_triangle(square, square[:3, :3], lower=True, from_left=True)
    with pytest.raises(ValueError, match="column by column"):
        subtract_product(square.T, square, square)
