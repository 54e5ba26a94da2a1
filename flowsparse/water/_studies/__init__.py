"""What is asked of a plan: one run, many scenarios, fire flow, sensitivities, and the network as a convex problem.

Others may import: `convex`, `fire`, `job`, `scenarios`, `sensitivity`.
"""
