"""What is asked of a plan: one run, whole or in steps, many scenarios, sensitivities, and the network as a convex problem.

Others may import: `convex`, `job`, `scenarios`, `sensitivity`, `stepper`.
"""
