from ..._utils.arrays import Floats, Mask

def cost_errors(
    x: Floats,
    marginal: Floats,
    slope: Floats,
    reduced: Floats,
    pull_terms: Floats,
    lower: Floats,
    upper: Floats,
    unit: Floats,
    flow: float,
    tol: float,
    nudge: float,
    price: float,
    rounding: float,
) -> tuple[float, float, float, float, float]: ...
def damped(
    x: Floats,
    slope: Floats,
    secants: Floats,
    limited: Mask,
    unit: Floats,
    common: float,
    flat: float,
    damping: float,
) -> Floats: ...
