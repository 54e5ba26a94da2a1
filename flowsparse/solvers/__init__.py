"""Problems, results and the three solvers. Import them from `flowsparse` itself.

A solver runs one of `_methods` on the problem as `_scaling` sees it, and takes each step from `_systems`. Only
`_verify` can call the result a success.
"""

from .._utils.pickling import publish as _publish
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

_publish("flowsparse", globals())
