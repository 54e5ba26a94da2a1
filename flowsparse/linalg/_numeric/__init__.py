"""The factorisation: `analysis` lays out a factor for the column code or the supernodal one, which compute it.

Others may import: `analysis`, `columns`, `factorization`, `vectors`.
"""
