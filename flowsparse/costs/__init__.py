"""Separable convex costs. Every parameter is a scalar or has one entry for each variable."""

from .._utils.pickling import publish as _publish
from ._base import Cost
from ._custom import Custom
from ._families import Akcelik, Conical, Entropy, Kleinrock
from ._power import BPR, LinearBPR, PowerLaw, Quadratic
from ._stack import Stack

__all__ = [
    "BPR",
    "Akcelik",
    "Conical",
    "Cost",
    "Custom",
    "Entropy",
    "Kleinrock",
    "LinearBPR",
    "PowerLaw",
    "Quadratic",
    "Stack",
]

_publish(__name__, globals())
