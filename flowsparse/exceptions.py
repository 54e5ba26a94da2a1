"""The errors and warnings that flowsparse raises."""

from collections.abc import Sequence

import numpy as np

from ._utils.arrays import Floats, Indices

__all__ = [
    "ConvergenceWarning",
    "FileFormatError",
    "InfeasibleError",
    "NoRouteError",
    "NotPositiveDefiniteError",
    "UnboundedError",
]


class ConvergenceWarning(UserWarning):
    """A solver stopped without a verified answer."""


class NotPositiveDefiniteError(np.linalg.LinAlgError):
    """A matrix has no Cholesky factor.

    Attributes
    ----------
    column : int
        The column whose pivot failed, in the numbering of the matrix as it was given.
    """

    def __init__(self, message: str, column: int = -1) -> None:
        super().__init__(message)
        self.column = column


class InfeasibleError(ValueError):
    """No point satisfies ``A x = b`` within the bounds.

    Attributes
    ----------
    certificate : ndarray of shape (n_rows,)
        A vector ``y`` for which ``y @ b`` exceeds ``y @ A @ x`` at every ``x`` within the bounds.
    shortfall : float
        The least amount by which it does. For a network, the flow that cannot cross the cut.
    nodes, arcs : ndarray or None
        For a network, the nodes on one side of the cut and the arcs that cross it.
    """

    def __init__(
        self,
        message: str,
        certificate: Floats | None = None,
        shortfall: float = 0.0,
        nodes: Indices | None = None,
        arcs: Indices | None = None,
    ) -> None:
        super().__init__(message)
        self.certificate, self.shortfall, self.nodes, self.arcs = certificate, shortfall, nodes, arcs


class NoRouteError(InfeasibleError):
    """Some trips have no route.

    Attributes
    ----------
    pairs : list of (class name, origin id, destination id, trips)
    """

    def __init__(self, message: str, pairs: Sequence[tuple[str, object, object, float]] = ()) -> None:
        super().__init__(message, shortfall=sum(pair[-1] for pair in pairs))
        self.pairs = list(pairs)


class UnboundedError(ValueError):
    """The objective has no finite minimum.

    Attributes
    ----------
    ray : ndarray of shape (n_variables,)
        A direction ``d`` with ``A d = 0`` that no bound stops and along which the objective falls for ever.
    """

    def __init__(self, message: str, ray: Floats | None = None) -> None:
        super().__init__(message)
        self.ray = ray


class FileFormatError(ValueError):
    """A file cannot be read as what it should be.

    Attributes
    ----------
    path : str
        The file.
    faults : list of (int or None, str)
        The line, counted from 1, and the cause of each fault. The line is None for a fault of the whole file.
    line, cause
        Those of the first fault.
    """

    _MOST_SHOWN = 20

    def __init__(self, path: str, faults: Sequence[tuple[int | None, str]]) -> None:
        super().__init__(path, faults)
        self.path, self.faults = path, list(faults)
        self.line, self.cause = self.faults[0]

    def __str__(self) -> str:
        lines = [
            f"{self.path}, line {line}: {cause}" if line else f"{self.path}: {cause}"
            for line, cause in self.faults[: self._MOST_SHOWN]
        ]
        if len(self.faults) > len(lines):
            lines.append(f"and {len(self.faults) - len(lines)} more")
        return "\n".join(lines)
