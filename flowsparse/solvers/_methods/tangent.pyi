from ..._utils.arrays import Floats
from .._scaling.model import Measured
from .run import Run

def tangent_solution(
    run: Run, at: Measured, curvature: Floats, accuracy: float, max_steps: int
) -> tuple[Floats, Floats] | None: ...
