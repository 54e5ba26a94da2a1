"""Solving without a full factor: exact reduction, approximate Cholesky and conjugate gradients.

Others may import: `krylov`, `laplacian`, `saddle`.
"""
