"""Finding the equilibrium: shortest paths, the paths in use, and the step that balances them.

Others may import: `paths`, `routes`, `setup`, `shortest_paths`, `state`.
"""
