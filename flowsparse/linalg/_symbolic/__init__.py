"""What follows from a pattern alone: its graph, elimination tree, column counts, structure of L and supernodes.

Others may import: `amalgamate`, `components`, `csc`, `etree`, `graph`, `indexing`, `mirror`, `postorder`, `reach`,
`tree`.
"""
