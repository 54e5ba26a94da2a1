"""Finding the equilibrium: shortest paths, the paths in use, and the step that balances them.

Others may import: `graph`, `pairs`, `paths`, `roads`, `routes`, `setup`, `shortest_paths`, `state`, `walk`.
"""
