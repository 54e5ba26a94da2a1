from ..._utils.arrays import Mask
from .constraints import Constraints
from .system import NewtonSystem

def general_system(constraints: Constraints, flat: Mask, ordering: str, n_threads: int) -> NewtonSystem: ...
