"""One steady state, without the GIL: the laws, the statuses, Newton's method, its verification and its derivatives.

Others may import: `checkpoint`, `demand_curve`, `devices`, `hydrant_draw`, `hydraulic_state`, `lane_system`, `lanes`,
`linearisation`, `newton`, `sizes`, `switching`.
"""
