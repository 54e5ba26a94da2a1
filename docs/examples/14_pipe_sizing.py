"""
Sizing the pipes of a town
==========================

Which diameters cost least, and still give every customer 20 m in the morning peak,
with the pump off and the tank low? SciPy's differential evolution hands over a whole
generation of designs at a time, and one batch solves them all.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import differential_evolution

import flowsparse as fs

network = fs.water.read_inp(fs.datasets.sample_path("town.inp"))
network.initial_level[network.node_index("hill")] = 0.6
network.status[network.link_index("intake")] = fs.water.LinkStatus.CLOSED
network.controls.clear()
pipes = np.flatnonzero(network.link_kind == "pipe")
customers = [
    id for id, q in zip(network.node_ids, network.demand_at(0), strict=True) if q
]

SIZES = np.array([0.05, 0.08, 0.1, 0.15, 0.2, 0.25, 0.3])
PRICES = np.array([45, 60, 75, 115, 165, 225, 290])  # for a metre of each
PEAK, LEAST_PRESSURE = 7 * 3600, 20


def cost(choices):
    """`choices` has a column for each design, of positions in SIZES."""
    choices = choices.T.astype(int)
    batch = network.solve_many(
        time=PEAK,
        diameter=(np.broadcast_to(pipes, choices.shape), SIZES[choices]),
        nodes=customers,
        quantities=["pressure"],
    )
    shortfall = np.maximum(LEAST_PRESSURE - batch.pressure, 0).sum(axis=1)
    # A metre of shortfall costs more than any one pipe.
    total = PRICES[choices] @ network.length[pipes] + 2e5 * shortfall
    return np.where(batch.success, total, np.inf)


best = differential_evolution(
    cost,
    [(0, len(SIZES) - 1)] * len(pipes),
    integrality=[True] * len(pipes),
    vectorized=True,
    updating="deferred",
    maxiter=300,
    tol=1e-3,
    polish=False,
    seed=0,
)
today = network.diameter[pipes].copy()
network.diameter[pipes] = SIZES[best.x.astype(int)]
lowest = (
    network.solve(PEAK).pressure[[network.node_index(id) for id in customers]].min()
)
assert lowest >= LEAST_PRESSURE
price = np.interp(today, SIZES, PRICES) @ network.length[pipes]
print(
    f"{best.fun:,.0f} against {price:,.0f} today; the lowest pressure is {lowest:.1f} m"
)

_, ax = plt.subplots(layout="constrained")
places = np.arange(len(pipes))
ax.bar(places - 0.2, 1000 * today, 0.4, label="today")
ax.bar(places + 0.2, 1000 * network.diameter[pipes], 0.4, label="least cost")
ax.set_xticks(places, [network.link_ids[k] for k in pipes])
ax.set(xlabel="pipe", ylabel="diameter (mm)")
legend = ax.legend()
