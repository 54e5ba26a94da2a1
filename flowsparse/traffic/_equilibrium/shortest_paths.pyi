from ..._utils.arrays import Floats, Indices
from .roads import Roads

def skim(roads: Roads, costs: Floats, values: Floats, sources: Indices, sinks: Indices, n_threads: int) -> Floats: ...
