"""From one steady state to the next, without the GIL: patterns, tanks, controls, rules and the totals of a period.

Others may import: `operations`, `parameters`, `pool`, `pumping`, `rules`, `simulation`, `stability`, `tank_limits`,
`tape`.
"""
