from ..._utils.arrays import Floats
from .._equilibrium.roads import Roads
from .._equilibrium.routes import Routes
from .survey import Survey

class Listed(Survey):
    def __init__(self, routes: Routes, n_threads: int) -> None: ...
    def audit(self, roads: Roads, costs: Floats, least_share: float, tolerance: float) -> tuple[float, Floats]: ...
