"""Problems, results and the three solvers. Import them from `flowsparse` itself."""

from ._base import Solver
from ._interior_point import InteriorPointSolver
from ._many import BatchResult
from ._newton import NewtonCGSolver
from ._problem import Problem
from ._projection import ProjectionFixedPointSolver
from ._result import Iterate, Result
from ._sensitivity import Sensitivity
from ._solve import solve

__all__ = [
    "BatchResult",
    "InteriorPointSolver",
    "Iterate",
    "NewtonCGSolver",
    "Problem",
    "ProjectionFixedPointSolver",
    "Result",
    "Sensitivity",
    "Solver",
    "solve",
]
