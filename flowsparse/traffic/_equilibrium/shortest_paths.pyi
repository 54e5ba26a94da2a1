from .._typing import Floats, Indices
from ._roads import Roads

def skim(roads: Roads, costs: Floats, values: Floats, zones: Indices, n_threads: int) -> Floats: ...
