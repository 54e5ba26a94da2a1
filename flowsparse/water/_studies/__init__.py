"""What is asked of a plan: runs, whole or in steps; scenarios; fire flow; sensitivities; its convex problem.

Others may import: `convex`, `fire`, `job`, `scenarios`, `sensitivity`, `snapshot`, `stepper`.
"""
