"""The factorisation: `analysis` lays out a factor for the column code or the supernodal one, which compute it.
`triangular` has what is done with a factor: half solves, the inverse, and changes of low rank, which
`product_form` can put off. `refinement` checks an indefinite one.

Others may import: `analysis`, `columns`, `factorization`, `product_form`, `refinement`, `triangular`, `vectors`.
"""
