from typing import Any

from .._typing import Floats, Indices, Mask

def residuals(A: Any, b: Floats, x: Floats, y: Floats, marginal: Floats) -> tuple[Floats, Floats]: ...
def cost_sizes(
    x: Floats, marginal: Floats, slope: Floats, lower: Floats, upper: Floats, unit: Floats, say: Floats
) -> tuple[float, float]: ...
def dual_error(
    x: Floats,
    marginal: Floats,
    slope: Floats,
    reduced: Floats,
    lower: Floats,
    upper: Floats,
    unit: Floats,
    cost_scale: float,
) -> float: ...
def damped(
    x: Floats,
    slope: Floats,
    secants: Floats,
    limited: Mask,
    unit: Floats,
    common: float,
    flat: float,
    damping: float,
    flat_damping: float,
) -> Floats: ...
def node_sides(tails: Indices, heads: Indices, weights: Floats, f: Floats, side: Floats) -> None: ...
def arc_flows(tails: Indices, heads: Indices, weights: Floats, f: Floats, potentials: Floats) -> Floats: ...
