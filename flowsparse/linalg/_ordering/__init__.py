"""Fill-reducing orderings: minimum degree, two nested dissections and METIS, and the choice among them.

Others may import: `amd`, `choice`, `dissection`.
"""
