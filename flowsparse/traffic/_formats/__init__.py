"""Files of networks, trips and flows: TNTP, GMNS, OMX and CSV.

Others may import: `flows`, `gmns`, `tntp`, `trips`.
"""
