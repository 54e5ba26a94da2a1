"""What every reader and writer needs: decoding, words, rows, CSV, faults by line, and writing that loses nothing.

Others may import: `csv`, `faults`, `rows`, `safe_io`.
"""
