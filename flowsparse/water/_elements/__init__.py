"""What a pipe network is made of: columns, curves, controls and options, their units, and what they must satisfy.

Others may import: `actions`, `columns`, `curves`, `energy`, `network_data`, `quality`, `records`, `tables`,
`units`, `validation`, `view`.
"""
