from ..._utils.arrays import Floats

class Operator:
    n: int

def conjugate_gradients(
    operator: Operator, residual: Floats, x: Floats, tolerance: float, max_iter: int
) -> tuple[int, bool]: ...
