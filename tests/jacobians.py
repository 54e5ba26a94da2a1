"""Jacobians against differences."""

import numpy as np
import pytest


def check(J, direction, moved, step=1e-4):
    """Against central differences of `moved`, and the adjoint identity."""
    expected = (moved(step * direction) - moved(-step * direction)) / (2 * step)
    assert J @ direction == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())
    w = np.random.default_rng(1).normal(size=J.shape[0])
    assert (J.T @ w) @ direction == pytest.approx(w @ (J @ direction), rel=1e-8)
