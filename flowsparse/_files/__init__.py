"""What every reader and writer needs: decoding, words, rows, tables, faults by line, and writing that loses nothing.

Others may import: `csv`, `faults`, `index`, `rows`, `safe_io`, `table`, `tokens`.
"""
