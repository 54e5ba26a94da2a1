"""Flow distribution in networks: minimise a separable convex cost subject to ``A x = b`` and bounds."""

from . import costs, datasets, exceptions, linalg, water
from .exceptions import ConvergenceWarning, FileFormatError, InfeasibleError, NotPositiveDefiniteError, UnboundedError
from .solvers import (
    InteriorPointSolver,
    Iterate,
    NewtonCGSolver,
    Problem,
    ProjectionFixedPointSolver,
    Result,
    Solver,
    solve,
)

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "FileFormatError",
    "InfeasibleError",
    "InteriorPointSolver",
    "Iterate",
    "NewtonCGSolver",
    "NotPositiveDefiniteError",
    "Problem",
    "ProjectionFixedPointSolver",
    "Result",
    "Solver",
    "UnboundedError",
    "costs",
    "datasets",
    "exceptions",
    "linalg",
    "solve",
    "water",
]
