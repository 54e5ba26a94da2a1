"""Small helpers that know nothing of the rest of the package.

Others may import: `arrays`, `extras`, `messages`, `moved`, `pickling`, `strict`, `validation`, `warnings`.
"""
