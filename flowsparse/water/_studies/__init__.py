"""What is asked of a plan: runs, whole or in steps; scenarios; sensitivities; the network as a convex problem.

Others may import: `convex`, `job`, `scenarios`, `sensitivity`, `snapshot`, `stepper`.
"""
