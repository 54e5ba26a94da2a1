from ..._utils.arrays import Floats, Indices

class SaddleOperator:
    def __init__(self, n_rows: int, indptr: Indices, indices: Indices, data: Floats, whole: bool) -> None: ...
