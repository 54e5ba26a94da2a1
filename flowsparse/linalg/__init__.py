"""Sparse Cholesky factorisation, and the symbolic algorithms that it is built from."""

from ..exceptions import NotPositiveDefiniteError
from ._cholesky import Factor, Symbolic, analyze, cholesky
from ._normal import NormalMatrix
from ._symbolic.csc import as_csc
from ._symbolic_steps import column_counts, elimination_tree, l_struct, nested_dissection, postorder

__all__ = [
    "Factor",
    "NormalMatrix",
    "NotPositiveDefiniteError",
    "Symbolic",
    "analyze",
    "as_csc",
    "cholesky",
    "column_counts",
    "elimination_tree",
    "l_struct",
    "nested_dissection",
    "postorder",
]
