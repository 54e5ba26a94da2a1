import numpy as np
from numpy.typing import NDArray

from ..._utils.arrays import Floats
from .bushes import Bushes

class Dual:
    arcs: NDArray[np.intp]
    settled: Floats
    def __init__(self, bushes: Bushes, weights: Floats, n_threads: int) -> None: ...
    def flows(self, utility: Floats, aversion: float) -> Floats: ...
    def changes(self, step: Floats) -> Floats: ...
