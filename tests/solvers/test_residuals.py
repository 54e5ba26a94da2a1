from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from flowsparse.solvers._verify.residuals import row_residuals


def test_residuals_have_twice_the_precision():
    """They lose it if the compiler fuses a product into the sum, or the C library's fma rounds twice."""
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(30, 20)), rng.normal(size=20)
    b = A @ x
    exact = [
        Fraction(side) - sum(Fraction(a) * Fraction(v) for a, v in zip(row, x, strict=True))
        for row, side in zip(A, b, strict=True)
    ]
    assert row_residuals(sp.csr_array(A), b, x)[0] == pytest.approx(np.array(exact, float), rel=0, abs=1e-28)
