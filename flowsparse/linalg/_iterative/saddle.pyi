from ..._utils.arrays import Floats, Indices
from .krylov import Operator

class SaddleOperator(Operator):
    def __init__(self, n_rows: int, indptr: Indices, indices: Indices, data: Floats, whole: bool) -> None: ...
