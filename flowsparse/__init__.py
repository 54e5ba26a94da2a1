"""Flow distribution in networks: minimise a separable convex cost subject to ``A x = b`` and bounds."""

from . import costs, datasets, exceptions, linalg, plot, traffic, water
from .exceptions import (
    ConvergenceWarning,
    FileFormatError,
    InfeasibleError,
    NoRouteError,
    NotPositiveDefiniteError,
    UnboundedError,
)
from .solvers import (
    BatchResult,
    InteriorPointSolver,
    Iterate,
    NewtonCGSolver,
    Problem,
    ProjectionFixedPointSolver,
    Result,
    Sensitivity,
    Solver,
    solve,
)

__version__ = "0.1.0"

__all__ = [
    "BatchResult",
    "ConvergenceWarning",
    "FileFormatError",
    "InfeasibleError",
    "InteriorPointSolver",
    "Iterate",
    "NewtonCGSolver",
    "NoRouteError",
    "NotPositiveDefiniteError",
    "Problem",
    "ProjectionFixedPointSolver",
    "Result",
    "Sensitivity",
    "Solver",
    "UnboundedError",
    "costs",
    "datasets",
    "exceptions",
    "linalg",
    "plot",
    "solve",
    "traffic",
    "water",
]
