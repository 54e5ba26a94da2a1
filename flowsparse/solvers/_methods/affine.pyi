from .._scaling.model import Measured
from .run import Run

def affine_scaling(run: Run, start: Measured, eps: float | None) -> None: ...
