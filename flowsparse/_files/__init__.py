"""What every reader and writer needs: decoding, words, rows, tables, faults by line, and writing that loses nothing.

Others may import: `csv`, `faults`, `rows`, `safe_io`, `table`.
"""
