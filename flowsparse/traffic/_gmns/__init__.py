"""Folders in the General Modeling Network Specification, as each of its producers writes them.

Whatever in a folder could change the answer is applied, or named in one warning.

Others may import: `read`.
"""
