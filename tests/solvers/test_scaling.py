"""The compiled scales, against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowsparse as fs
from flowsparse.solvers._scaling.choice import make_model
from flowsparse.solvers._systems.constraints import Constraints


@given(seed=st.integers(0, 10**6), n=st.integers(1, 60))
def test_the_typical_bound_is_the_median_of_those_before_a_wide_gap(seed, n):
    rng = np.random.default_rng(seed)
    upper = rng.choice(10 ** rng.uniform(-3, 20, 12), n)
    problem = fs.Problem.from_arcs([0] * n, [1] * n, [-0.01, 0.01], fs.costs.PowerLaw(1), upper=upper)
    ladder = np.r_[0.01, np.sort(upper[upper > 0.01])]
    gaps = np.flatnonzero(ladder[1:] > 1000 * ladder[:-1])
    real = np.sort(upper[upper <= (ladder[gaps[0]] if len(gaps) else np.inf)])
    assert make_model(problem._equations, 1e-8, 1).bound_scale == (real[(len(real) - 1) // 2] if len(real) else 0)


@pytest.mark.parametrize("keep_units", [False, True])
def test_equilibration_brings_every_line_near_one_by_powers_of_two(keep_units):
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(20, 50)) * 10 ** rng.uniform(-8, 8, (20, 1)) * 10 ** rng.uniform(-0.5, 0.5, 50)
    A = fs.linalg.as_csc(dense)
    constraints = Constraints(A, A.tocsr(), keep_units)
    scaled = np.abs(constraints.row_scale[:, None] * dense * constraints.unit)
    assert np.all(np.frexp(np.r_[constraints.row_scale, constraints.unit])[0] == 0.5)
    assert np.abs(np.log2(np.r_[scaled.max(axis=0), scaled.max(axis=1)])).max() <= 1.5
