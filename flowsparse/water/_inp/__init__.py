"""EPANET's input files.

Others may import: `read`, `read_options`, `write`.
"""
