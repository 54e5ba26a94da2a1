from ..._utils.arrays import Floats
from .factorization import Factorization, Layout

def selected_inverse(layout: Layout, numeric: Factorization) -> tuple[Floats, Floats]: ...
