"""The iterations. `run` keeps the books of each, and `certificates` searches where one makes no progress.

They run without the GIL, on points and vectors from the run's `Scratch`. A step that takes from it either gives back,
or is called by one that does.

Others may import: `affine`, `certificates`, `descent`, `primal_dual`, `run`, `tangent`.
"""
