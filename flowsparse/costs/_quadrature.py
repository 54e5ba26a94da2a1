"""The integral of a marginal cost that has no closed form."""

from collections.abc import Callable

import numpy as np

from .._utils.arrays import Floats


def integrate(marginal: Callable[[Floats], Floats], start: Floats | float, x: Floats) -> Floats:
    """Tanh-sinh quadrature, which copes with a logarithm or a root at either end."""
    levels = np.linspace(-3, 3, 97)
    shares = 1 / (1 + np.exp(-np.pi * np.sinh(levels)))
    weights = shares * (1 - shares) * np.cosh(levels)
    total = np.zeros(len(x))
    for share, weight in zip(shares, weights / weights.sum(), strict=True):
        total += weight * marginal(start + share * (x - start))
    return total * (x - start)
