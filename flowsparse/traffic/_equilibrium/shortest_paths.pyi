from ..._utils.arrays import Floats, Indices
from .roads import Roads

def skim(roads: Roads, costs: Floats, values: Floats, zones: Indices, n_threads: int) -> Floats: ...
