"""Test matrices, and elimination done densely."""

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st


def random_spd(n, density, seed):
    rng = np.random.default_rng(seed)
    half = np.tril(rng.normal(size=(n, n)) * (rng.random((n, n)) < density), -1)
    off = half + half.T
    return sp.csc_array(off + np.diag(np.abs(off).sum(axis=0) + rng.uniform(0.1, 1, n)))


spd_matrices = st.builds(
    random_spd, st.integers(1, 70), st.sampled_from([0, 0.02, 0.05, 0.15, 0.5, 1]), st.integers(0, 10**6)
)


def mesh(*sides):
    lines = [sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side)) for side in sides]
    result = lines[0]
    for line in lines[1:]:
        result = sp.kronsum(result, line)
    return sp.csc_array(result)


def filled(B):
    pattern = (B.toarray() != 0) | np.eye(B.shape[0], dtype=bool)
    for j in range(len(pattern)):
        pattern[j + 1 :, j + 1 :] |= np.outer(pattern[j + 1 :, j], pattern[j + 1 :, j])
    return np.tril(pattern)
