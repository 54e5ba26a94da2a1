"""The factorisation: `analysis` lays out a factor for the column code or the supernodal one, which compute it.
`triangular` has what is done with a definite factor: half solves, the inverse, and changes of low rank.

Others may import: `analysis`, `columns`, `factorization`, `triangular`, `vectors`.
"""
