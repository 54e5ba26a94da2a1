"""Flow distribution in networks: minimise a separable convex cost subject to ``A x = b`` and bounds."""

import importlib as _importlib
import sys as _sys
from typing import TYPE_CHECKING

from ._runtime import fork as _fork  # noqa: F401 - it must look at the process before anything loads OpenMP
from ._utils.moved import MovedModules as _MovedModules

if TYPE_CHECKING:
    from . import costs, datasets, exceptions, gis, linalg, plot, traffic, water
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
    "gis",
    "linalg",
    "plot",
    "show_config",
    "solve",
    "traffic",
    "water",
]

_PARTS = ("costs", "datasets", "exceptions", "gis", "linalg", "plot", "solvers", "traffic", "water")

_sys.meta_path.append(_MovedModules())


def show_config() -> None:
    """Print how the package was built, and what it finds on this machine.

    That is the compiler, the vector instructions in use, whether there is OpenMP, the default number of threads, the
    memory that a result may take, the BLAS, and the versions of the packages that do numerical work.
    """
    from ._runtime.config import describe

    for name, value in {"flowsparse": __version__, **describe()}.items():
        print(f"{name:<12}{value}")


def __getattr__(name: str) -> object:
    """Load each part on first use."""
    if name in _PARTS:
        return _importlib.import_module(f".{name}", __name__)
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    part = __getattr__("exceptions" if name.endswith(("Error", "Warning")) else "solvers")
    return globals().setdefault(name, getattr(part, name))


def __dir__() -> list[str]:
    return sorted({*__all__, "__version__"})
