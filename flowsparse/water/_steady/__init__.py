"""One steady state, without the GIL: the laws, the statuses, Newton's method and its verification.

Others may import: `bordered`, `circuit`, `devices`, `lanes`, `newton`, `sizes`, `switching`, `tap`.
"""
