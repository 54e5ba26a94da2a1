from ..._utils.arrays import Floats, Indices
from .factorization import Factorization
from .spans import Spans

def modify(
    spans: Spans, numeric: Factorization, indptr: Indices, rows: Indices, data: Floats, sign: int
) -> tuple[bool, int, float]: ...
