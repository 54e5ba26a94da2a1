from ..._utils.arrays import Indices, Mask

class Skeleton:
    kept: Mask
    trees: Indices
    chains: Indices
    lengths: Indices
    def __init__(self, ends: Indices, kept: Mask) -> None: ...
