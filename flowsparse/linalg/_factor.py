"""The analysis of a pattern and the factor of a matrix, as users hold them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import LinAlgWarning
from scipy.sparse.linalg import LinearOperator

from .._runtime.memory import require_memory
from .._runtime.threads import resolve_threads
from .._utils.arrays import Floats, Indices
from .._utils.pickling import Versioned
from .._utils.validation import real_array, real_vector, require_choice, require_flag
from .._utils.warnings import warn
from ..exceptions import NotPositiveDefiniteError
from ._numeric.analysis import Analysis
from ._numeric.product_form import ProductForm
from ._numeric.triangular import Triangular
from ._ordering.choice import order
from ._right_hand_sides import require_rows, solve_for
from ._symbolic.csc import as_csc, as_square
from ._symbolic.indexing import take
from ._symmetric_values import SymmetricPattern

# A downdate adds up the rounding errors of the factor, of a solve and of a sum, so its test for a singular matrix is
# this many times wider than that of a factorisation.
_DOWNDATE_ROUNDINGS = 8
# After this many updates their patterns are merged into the matrix's, which bounds the memory of a long run.
_MAX_UNMERGED = 1000
_EPS, _TINY = np.finfo(float).eps, np.finfo(float).tiny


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
        tree = order(pattern.graph(), ordering, resolve_threads(n_threads))
        self._analysis = Analysis(tree, pattern.rows, pattern.columns, method)
        self._diagonal = take(pattern.diagonal, self._analysis.order)
        self.perm, self.nnz, self.flops = tree.perm.copy(), tree.nnz, tree.flops
        self.perm.flags.writeable = False
        self.ordering, self.method = tree.name, self._analysis.method

    def factor(self, B: Any, *, shift: ArrayLike | None = None, n_threads: int | None = None) -> "Factor":
        """Factor a matrix whose entries lie within the analysed pattern.

        Parameters
        ----------
        B : sparse matrix or array_like of shape (n, n)
        shift : float or array_like of shape (n,), optional
            Added to the diagonal of `B`.
        n_threads : int, optional
            All cores by default.

        Returns
        -------
        Factor
        """
        return Factor(self, n_threads).refactor(B, shift=shift)

    def __repr__(self) -> str:
        return f"<Symbolic: {len(self.perm):,} columns, {self.nnz:,} entries, {self.ordering}, {self.method}>"

    def _including(self, C: sp.csc_array) -> "Symbolic":
        """The analysis in the same ordering of this pattern and that of ``C @ C.T`` together."""
        n_pairs = min(np.square(np.diff(C.indptr), dtype=float).sum(), len(np.unique(C.indices)) ** 2)
        require_memory(64 * n_pairs, f"a change of {n_pairs:,.0f} entries", "apply dense columns by Woodbury's formula")
        cliques = sp.csc_array((np.ones(C.nnz, bool), C.indices, C.indptr), shape=C.shape)
        pattern = self._pattern.matrix() + cliques @ cliques.T
        if pattern.nnz == len(self._pattern.indices):
            return self
        # The column code does not suit a factor that has filled up.
        method = "auto" if self.method == "column" else self.method
        grown = Symbolic(as_square(pattern, "B"), self.perm, self._pattern.triangle, method)
        grown.ordering = self.ordering
        return grown

    def _state(self) -> dict[str, Any]:
        state = {"perm": self.perm, "ordering": self.ordering, "method": self.method}
        return {"pattern": self._pattern.matrix(), "triangle": self._pattern.triangle, **state}

    def _restore(self, state: dict[str, Any]) -> None:
        Symbolic.__init__(self, as_square(state["pattern"], "B"), state["perm"], state["triangle"], state["method"])
        self.ordering = state["ordering"]


class Factor(Versioned):
    """The factor ``L @ L.T == B[perm][:, perm]``, as returned by `cholesky`.

    B stands for the matrix with its shift and all updates since the last `refactor`. Several Python threads may use a
    factor at once, as long as none calls `refactor`, `update` or `downdate`.
    """

    def __init__(self, symbolic: Symbolic, n_threads: int | None) -> None:
        self._symbolic, self._n_threads, self._valid = symbolic, n_threads, False
        self._triangular = Triangular(symbolic._analysis, resolve_threads(n_threads))
        # Updates for which L has no room. They are written into it when more than a solve is asked for.
        self._deferred: ProductForm | None = None
        # Updates that perhaps did not fit in the pattern of the matrix. That grows only when it is needed.
        self._unmerged: list[sp.csc_array] = []
        # The diagonal that B would have without its downdates, in the numbering of B. A pivot's rounding error is
        # proportional to it.
        self._diagonal_scale = np.empty(0)

    @property
    def symbolic(self) -> Symbolic:
        """The analysis, which other matrices with this pattern can share. It covers the entries of all updates."""
        self._merge()
        return self._symbolic

    def _merge(self) -> None:
        if unmerged := self._unmerged:
            self._symbolic = self._symbolic._including(sp.hstack(unmerged, format="csc"))
            self._unmerged = []

    @property
    def perm(self) -> Indices:
        """The ordering."""
        return self._symbolic.perm

    @property
    def nnz(self) -> int:
        """Structural entries of L, without supernode padding."""
        return (self.symbolic if self._deferred else self._symbolic).nnz

    @property
    def L(self) -> sp.csc_array:
        """A copy of the lower triangular factor."""
        return self._ready().lower()

    def refactor(self, B: Any, *, shift: ArrayLike | None = None) -> "Factor":
        """Factor new values in place, keeping the analysis. Earlier shifts and updates are forgotten.

        Parameters
        ----------
        B : sparse matrix or array_like of shape (n, n)
            Its entries must lie within the analysed pattern, or that of an update.
        shift : float or array_like of shape (n,), optional
            Added to the diagonal of `B`, which need not be stored.

        Returns
        -------
        Factor
            This factor.

        Raises
        ------
        NotPositiveDefiniteError
            The factor is then unusable until another `refactor` succeeds.
        """
        symbolic, n_threads = self.symbolic, resolve_threads(self._n_threads)
        analysis, values = symbolic._analysis, symbolic._pattern.values(B)
        if shift is not None:
            with np.errstate(over="ignore"):
                shifted = values[symbolic._pattern.diagonal] + real_vector(shift, "shift", len(self.perm))
            values[symbolic._pattern.diagonal] = real_array(shifted, "(diag(B) + shift)")
        if self._triangular.analysis is not analysis:
            self._triangular = Triangular(analysis, n_threads)
        self._valid, self._deferred, numeric = False, None, self._triangular.numeric
        numeric.n_threads = n_threads
        with analysis.blas():
            numeric.update(values)
        pivots = np.asarray(numeric.pivots)
        if not pivots.min(initial=np.inf) >= _TINY:
            in_order = self._triangular.pivots()
            first = np.argmin(in_order >= _TINY)
            raise _not_definite("B", int(self.perm[first]), in_order[first])
        self._valid, self._diagonal_scale = True, take(values, symbolic._pattern.diagonal)
        # Rounding gives a singular matrix a tiny pivot of either sign, and only a negative one fails.
        pivot_ratios = pivots / take(values, symbolic._diagonal)
        if pivot_ratios.min(initial=1) < len(pivots) * _EPS:
            _warn_singular("B", analysis.order[np.argmin(pivot_ratios)])
        return self

    def update(self, C: Any) -> "Factor":
        """Become the factor of ``B + C @ C.T``, in the same ordering.

        Only the columns of L on a few paths of the elimination tree change. If L needs new entries, it is analysed
        again and copied, and `symbolic` becomes a new object. That is put off for a few dozen columns, as long as only
        `solve` and `logdet` are called.

        Parameters
        ----------
        C : sparse matrix or array_like of shape (n,) or (n, rank)
            Its rows are numbered like those of B. Stored zeros count as entries.

        Returns
        -------
        Factor
            This factor.
        """
        return self._modify(C, 1)

    def downdate(self, C: Any) -> "Factor":
        """Become the factor of ``B - C @ C.T``, in the same ordering.

        Parameters
        ----------
        C : sparse matrix or array_like of shape (n,) or (n, rank)
            As for `update`.

        Returns
        -------
        Factor
            This factor.

        Raises
        ------
        NotPositiveDefiniteError
            The factor is then exactly as it was.

        Warns
        -----
        scipy.linalg.LinAlgWarning
            If what is left in some direction is no larger than the rounding of what was there.
        """
        return self._modify(C, -1)

    def _modify(self, change: Any, sign: int) -> "Factor":
        current, n = self._current(), len(self.perm)
        change = change if sp.issparse(change) else real_array(change, "C")
        require_rows(change.shape, "C", n, "rank")
        C = as_csc(change.reshape((n, 1)) if change.ndim == 1 else change, name="C")
        if not C.nnz:
            return self
        fits = isinstance(current, Triangular) and current.has_room_for(C)
        if sign > 0 and not fits and (deferred := (self._deferred or ProductForm.of(self._triangular)).plus(C)):
            self._deferred = deferred
            self._unmerged.append(C)
            np.add.at(self._diagonal_scale, C.indices, np.square(C.data))
            return self
        before, triangular = (self._triangular, self._deferred), self._ready()
        grown = None if fits or triangular.has_room_for(C) else self.symbolic._including(C)
        if grown:
            triangular = Triangular(grown._analysis, triangular.numeric.n_threads)
            triangular.copy_from(self._triangular)
        worked, column, number = triangular.modify(C, sign)
        if not worked:
            self._triangular, self._deferred = before
            if sign > 0:
                raise ValueError(f"C is too large: the pivot of column {column} of B + C C' overflows")
            raise _not_definite("B - C C'", column, number)
        if grown:
            self._symbolic, self._triangular = grown, triangular
        elif np.diff(C.indptr).max() > 1:
            self._unmerged.append(C)
            if len(self._unmerged) >= _MAX_UNMERGED:
                self._merge()
        if sign > 0:
            np.add.at(self._diagonal_scale, C.indices, np.square(C.data))
            return self
        # One column of C may cancel nearly all of some direction, or many may each cancel a part.
        order = triangular.analysis.order
        pivot_ratios = np.asarray(triangular.numeric.pivots) / take(self._diagonal_scale, order)
        share, column = min((number, column), (pivot_ratios.min(), order[pivot_ratios.argmin()]))
        if share < _DOWNDATE_ROUNDINGS * n * _EPS:
            _warn_singular("B - C C'", column)
        return self

    def solve(self, b: ArrayLike) -> NDArray[Any]:
        """Solve ``B x = b``.

        Parameters
        ----------
        b : array_like or sparse matrix of shape (n,) or (n, n_sides)
            Real or complex.

        Returns
        -------
        ndarray
            The solution, with the shape of `b`.
        """
        return self._apply(self._current().solve, b)

    def solve_lower(self, b: ArrayLike, *, permute: bool = False) -> NDArray[Any]:
        """Solve ``L y = b``.

        Parameters
        ----------
        b : array_like or sparse matrix of shape (n,) or (n, n_sides)
            Real or complex.
        permute : bool, default=False
            Solve ``L y = b[perm]`` instead. Then ``y @ y`` is ``b @ inv(B) @ b``.

        Returns
        -------
        ndarray
            The solution, with the shape of `b`.
        """
        require_flag(permute, "permute")
        return self._apply(partial(self._ready().solve_half, forward=True, permute=permute), b)

    def solve_upper(self, b: ArrayLike, *, permute: bool = False) -> NDArray[Any]:
        """Solve ``L.T x = b``.

        Parameters
        ----------
        b : array_like or sparse matrix of shape (n,) or (n, n_sides)
            Real or complex.
        permute : bool, default=False
            Solve ``L.T x[perm] = b`` instead. For a standard normal `b`, x then has the covariance ``inv(B)``.

        Returns
        -------
        ndarray
            The solution, with the shape of `b`.
        """
        require_flag(permute, "permute")
        return self._apply(partial(self._ready().solve_half, forward=False, permute=permute), b)

    def _apply(self, solve: Callable[[Floats], Floats], b: Any) -> NDArray[Any]:
        return solve_for(b, solve, self._triangular.analysis)

    def inverse_operator(self) -> LinearOperator:
        """Return ``inv(B)`` as a `scipy.sparse.linalg.LinearOperator`, which follows later changes to this factor."""
        products = dict.fromkeys(("matvec", "rmatvec", "matmat", "rmatmat"), self.solve)
        return LinearOperator((len(self.perm),) * 2, dtype=np.float64, **products)

    def inverse_diagonal(self) -> Floats:
        """Return the diagonal of ``inv(B)``, in a few times the time of a factorisation."""
        return self._ready().inverse_diagonal()

    def selected_inverse(self) -> sp.csc_array:
        """Return the entries of ``inv(B)`` wherever L or its transpose has one, and so wherever B has.

        Returns
        -------
        scipy.sparse.csc_array of shape (n, n)
            Symmetric and numbered like B, with unsorted rows. What it does not store is unknown, and seldom zero.
        """
        return self._ready().inverse_on_pattern()

    def logdet(self) -> float:
        """Return the natural logarithm of the determinant of B."""
        return float(np.log(self._current().pivots()).sum())

    def __repr__(self) -> str:
        return repr(self.symbolic).replace("Symbolic", "Factor")

    def _current(self) -> Triangular | ProductForm:
        if not self._valid:
            raise np.linalg.LinAlgError("the last refactor failed; refactor with a positive definite matrix first")
        self._triangular.numeric.n_threads = resolve_threads(self._n_threads)
        return self._deferred or self._triangular

    def _ready(self) -> Triangular:
        """With all updates written in. Threads that do this at once each make the same factor."""
        if isinstance(current := self._current(), ProductForm):
            self._triangular = current = current.written(self.symbolic._analysis)
            self._deferred = None
        return current

    def _state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"symbolic": self.symbolic, "n_threads": self._n_threads}
        if self._valid:
            indptr, _, data = self._ready().entries()
            state |= {"unit_lower": np.delete(data, indptr[:-1]), "pivots": data[indptr[:-1]]}
        return state

    def _restore(self, state: dict[str, Any]) -> None:
        Factor.__init__(self, state["symbolic"], state["n_threads"])
        if "pivots" in state:
            indptr, rows, data = self._triangular.entries()
            below = np.ones(len(data), bool)
            below[indptr[:-1]] = False
            data[below], data[indptr[:-1]] = state["unit_lower"], state["pivots"]
            self._triangular.load(indptr, rows, data)
            self._valid, self._diagonal_scale = True, np.empty(len(self.perm))
            self._diagonal_scale[self.perm] = self.L.power(2).sum(axis=1)


def _not_definite(matrix: str, column: int, pivot: float) -> NotPositiveDefiniteError:
    message = f"{matrix} is not positive definite: the pivot of column {column} is {pivot:.3g}"
    return NotPositiveDefiniteError(message, column)


def _warn_singular(matrix: str, column: int) -> None:
    warn(f"{matrix} is singular to working precision: rounding decides the pivot of column {column}", LinAlgWarning)
