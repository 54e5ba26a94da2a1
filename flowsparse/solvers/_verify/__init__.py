"""Whether an answer is optimal, and whether a certificate proves what it says. It imports no method and no scaling.

Others may import: `equations`, `optimality`, `proofs`, `residuals`, `vectors`.
"""
