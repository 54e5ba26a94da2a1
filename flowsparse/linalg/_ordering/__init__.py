"""Fill-reducing orderings: minimum degree, nested dissection and METIS, and the choice among them.

Others may import: `amd`, `choice`, `dissection`.
"""
