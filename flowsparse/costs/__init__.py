"""Separable convex costs. Every parameter is a scalar or has one entry for each variable."""

from .._utils.pickling import publish as _publish
from ._base import Cost
from ._custom import Custom
from ._families import Conical, Entropy, Kleinrock
from ._power import BPR, PowerLaw, Quadratic
from ._stack import Stack

__all__ = ["BPR", "Conical", "Cost", "Custom", "Entropy", "Kleinrock", "PowerLaw", "Quadratic", "Stack"]

_publish(__name__, globals())
