"""The iterations. `run` keeps the books of each, and `certificates` searches where one makes no progress.

Others may import: `affine`, `certificates`, `descent`, `primal_dual`, `run`, `tangent`.
"""
