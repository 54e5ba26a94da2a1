"""Sparse Cholesky factorisation, as users call it."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgWarning

from .._runtime.threads import resolve_threads
from .._utils.arrays import Floats, Indices
from .._utils.pickling import Versioned
from .._utils.validation import real_array, require_choice
from .._utils.warnings import warn
from ..exceptions import NotPositiveDefiniteError
from ._numeric.analysis import Analysis
from ._numeric.factorization import Pivoting
from ._ordering.choice import order
from ._symbolic.csc import as_square, column_indices
from ._symbolic.graph import Graph
from ._symbolic.indexing import take
from ._symmetric_values import SymmetricPattern, readable, require_finite

# Right-hand sides are solved this many at a time, which bounds the workspace.
_SIDES = 64


class Symbolic(Versioned):
    """The ordering and structure of a Cholesky factor, as returned by `analyze`. It never changes.

    Attributes
    ----------
    perm : ndarray of shape (n,)
        The ordering: ``B[perm][:, perm]`` is what is factored.
    nnz : int
        Structural entries of L, the diagonal included and supernode padding not.
    flops : float
        The sum of the squared column counts, which is about the number of operations of a factorisation.
    ordering : str
        The ordering that was used, or "given".
    method : {"column", "supernodal"}
        The numeric code that factors will use.
    """

    def __init__(
        self, matrix: sp.csc_array, ordering: str | ArrayLike, triangle: str, method: str, n_threads: int | None = 1
    ) -> None:
        require_choice(method, "method", ("auto", "column", "supernodal"))
        self._pattern = pattern = SymmetricPattern(matrix, triangle)
        tree = order(Graph.from_pairs(pattern.n, pattern.rows, pattern.columns), ordering, resolve_threads(n_threads))
        self._analysis = Analysis(tree, pattern.rows, pattern.columns, method)
        self._diagonal = take(pattern.diagonal, self._analysis.order)
        self.perm, self.nnz, self.flops = tree.perm.copy(), tree.nnz, tree.flops
        self.perm.flags.writeable = False
        self.ordering, self.method = tree.name, self._analysis.method

    def factor(self, B: Any, *, n_threads: int | None = None) -> "Factor":
        """Factor a matrix whose entries lie within the analysed pattern.

        Parameters
        ----------
        B : sparse matrix or array_like of shape (n, n)
        n_threads : int, optional
            All cores by default.

        Returns
        -------
        Factor
        """
        return Factor(self, n_threads).refactor(B)

    def __repr__(self) -> str:
        return f"<Symbolic: {len(self.perm):,} columns, {self.nnz:,} entries, {self.ordering}, {self.method}>"

    def _state(self) -> dict[str, Any]:
        state = {"perm": self.perm, "ordering": self.ordering, "method": self.method}
        return {"pattern": self._pattern.matrix(), "triangle": self._pattern.triangle, **state}

    def _restore(self, state: dict[str, Any]) -> None:
        Symbolic.__init__(self, as_square(state["pattern"], "B"), state["perm"], state["triangle"], state["method"])
        self.ordering = state["ordering"]


class Factor(Versioned):
    """The factor ``L @ L.T == B[perm][:, perm]``, as returned by `cholesky`.

    Several Python threads may call `solve` at once, as long as none calls `refactor`.

    Attributes
    ----------
    symbolic : Symbolic
        The analysis, which other matrices with this pattern can share.
    """

    def __init__(self, symbolic: Symbolic, n_threads: int | None) -> None:
        self.symbolic, self._n_threads, self._valid = symbolic, n_threads, False
        self._analysis = symbolic._analysis
        self._numeric = self._analysis.layout.allocate(Pivoting.PLAIN, resolve_threads(n_threads))

    @property
    def perm(self) -> Indices:
        """The ordering."""
        return self.symbolic.perm

    @property
    def nnz(self) -> int:
        """Structural entries of L, without supernode padding."""
        return self.symbolic.nnz

    @property
    def L(self) -> sp.csc_array:
        """A copy of the lower triangular factor."""
        indptr, rows, places = self._structure()
        data = np.ones(len(rows))
        data[places >= 0] = np.asarray(self._numeric.values)[places[places >= 0]]
        data *= np.repeat(np.sqrt(self._pivots()), np.diff(indptr))
        return sp.csc_array((data, rows, indptr), shape=(len(self.perm),) * 2)

    def refactor(self, B: Any) -> "Factor":
        """Factor new values in place, keeping the analysis.

        Parameters
        ----------
        B : sparse matrix or array_like of shape (n, n)
            Its entries must lie within the analysed pattern.

        Returns
        -------
        Factor
            This factor.

        Raises
        ------
        NotPositiveDefiniteError
            The factor is then unusable until another `refactor` succeeds.
        """
        values = self.symbolic._pattern.values(B)
        self._valid = False
        self._numeric.n_threads = resolve_threads(self._n_threads)
        with self._analysis.blas():
            self._numeric.update(values)
        pivots = np.asarray(self._numeric.pivots)
        if not pivots.min(initial=np.inf) >= np.finfo(float).tiny:
            in_order = pivots[self._analysis.position[self.perm]]
            first = np.argmin(in_order >= np.finfo(float).tiny)
            column = int(self.perm[first])
            raise NotPositiveDefiniteError(
                f"B is not positive definite: the pivot of column {column} is {in_order[first]:.3g}", column
            )
        self._valid = True
        self._warn_if_singular(pivots, values)
        return self

    def _warn_if_singular(self, pivots: Floats, values: Floats) -> None:
        """Rounding gives a singular matrix a tiny pivot of either sign, and only a negative one fails."""
        shares = pivots / take(values, self.symbolic._diagonal)
        if shares.min(initial=1) < len(pivots) * np.finfo(float).eps:
            column = self._analysis.order[np.argmin(shares)]
            message = f"B is singular to working precision: rounding decides the pivot of column {column}"
            warn(message, LinAlgWarning)

    def solve(self, b: ArrayLike) -> Floats:
        """Solve ``B x = b``.

        Parameters
        ----------
        b : array_like or sparse matrix of shape (n,) or (n, n_sides)

        Returns
        -------
        ndarray
            The solution, with the shape of `b`.
        """
        self._require_valid()
        sides = real_array(b.toarray() if hasattr(b, "toarray") else b, "b")
        n = len(self.perm)
        if sides.ndim not in (1, 2) or len(sides) != n:
            raise ValueError(f"b has shape {sides.shape}, but must have shape ({n},) or ({n}, n_sides)")
        self._numeric.n_threads = resolve_threads(self._n_threads)
        if sides.ndim == 1:
            return self._analysis.solve(self._numeric, sides)
        x = np.empty(sides.shape)
        with self._analysis.blas():
            for start in range(0, sides.shape[1], _SIDES):
                x[:, start : start + _SIDES] = self._analysis.solve(self._numeric, sides[:, start : start + _SIDES])
        return x

    def logdet(self) -> float:
        """Return the natural logarithm of the determinant of B."""
        return float(np.log(self._pivots()).sum())

    def __repr__(self) -> str:
        return repr(self.symbolic).replace("Symbolic", "Factor")

    def _require_valid(self) -> None:
        if not self._valid:
            raise np.linalg.LinAlgError("the last refactor failed; refactor with a positive definite matrix first")

    def _pivots(self) -> Floats:
        """D of L D L', in the order of `perm`."""
        self._require_valid()
        return np.asarray(self._numeric.pivots)[self._analysis.position[self.perm]]

    def _structure(self) -> tuple[Any, Indices, Any]:
        """The pattern of L, and where the kernel keeps each entry; -1 for the diagonal."""
        indptr, rows = self._analysis.tree.structure()
        position = self._analysis.position[self.perm]
        places = self._analysis.layout.positions(position[rows], position[column_indices(indptr)])
        places[indptr[:-1]] = -1
        return indptr, rows, places

    def _state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"symbolic": self.symbolic, "n_threads": self._n_threads}
        if self._valid:
            places = self._structure()[2]
            state |= {"unit_lower": np.asarray(self._numeric.values)[places[places >= 0]], "pivots": self._pivots()}
        return state

    def _restore(self, state: dict[str, Any]) -> None:
        Factor.__init__(self, state["symbolic"], state["n_threads"])
        if "pivots" in state:
            places = self._structure()[2]
            position = self._analysis.position[self.perm]
            np.asarray(self._numeric.values)[places[places >= 0]] = state["unit_lower"]
            np.asarray(self._numeric.pivots)[position] = state["pivots"]
            np.asarray(self._numeric.inverse_pivots)[position] = 1 / state["pivots"]
            self._valid = True


def analyze(
    B: Any,
    *,
    ordering: str | ArrayLike = "auto",
    triangle: str = "both",
    method: str = "auto",
    n_threads: int | None = None,
) -> Symbolic:
    """Order a symmetric matrix and find the structure of its Cholesky factor, without computing it.

    Parameters
    ----------
    B : sparse matrix or array_like of shape (n, n)
        Only its pattern matters, stored zeros included.
    ordering : {"auto", "amd", "multilevel", "metis", "nested-dissection", "natural"} or array_like, default="auto"
        "auto" takes approximate minimum degree, and tries multilevel nested dissection too if the predicted work
        pays for it. "metis" needs pymetis. An array is used as the permutation.
    triangle : {"both", "lower", "upper"}, default="both"
        "both" checks that each matrix is symmetric. The others read one half and ignore the rest.
    method : {"auto", "column", "supernodal"}, default="auto"
        The numeric code. "auto" takes the column code for factors with little fill.
    n_threads : int, optional
        For the dissection; all cores by default. The ordering does not depend on it.

    Returns
    -------
    Symbolic

    Raises
    ------
    MemoryError
        If the factor could not fit in memory.
    """
    matrix = readable(B, triangle)
    require_finite(matrix)
    return Symbolic(matrix, ordering, triangle, method, n_threads)


def cholesky(
    B: Any,
    *,
    ordering: str | ArrayLike = "auto",
    n_threads: int | None = None,
    triangle: str = "both",
    method: str = "auto",
) -> Factor:
    """Factor a sparse symmetric positive definite matrix.

    Parameters
    ----------
    B : sparse matrix or array_like of shape (n, n)
    ordering, triangle, method
        As for `analyze`.
    n_threads : int, optional
        All cores by default. Results repeat bit for bit at a given number.

    Returns
    -------
    Factor

    Raises
    ------
    NotPositiveDefiniteError
        With the column whose pivot failed.
    MemoryError
        If the factor could not fit in memory.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If a pivot is positive, but no larger than its rounding.

    Examples
    --------
    >>> cholesky([[4, 2], [2, 3]]).solve([8, 8])
    array([1., 2.])
    """
    matrix = readable(B, triangle)
    return Symbolic(matrix, ordering, triangle, method, n_threads).factor(matrix, n_threads=n_threads)
