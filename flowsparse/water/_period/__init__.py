"""From one steady state to the next, without the GIL: patterns, tanks, controls, rules and what is reported.

Others may import: `batch`, `changes`, `events`, `journal`, `pumping`, `recorder`, `rules`, `simulation`, `stepping`.
"""
