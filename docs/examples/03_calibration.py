"""
Calibrating roughness
=====================

Five loggers record heads while each of three hydrants is opened in turn. The exact
Jacobian lets ``least_squares`` recover the roughness of four groups of pipes in a few
solves.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import least_squares

import flowsparse as fs

town = fs.water.read_inp(fs.datasets.sample_path("town.inp"))
loggers = ["market", "green", "orchard", "mill", "meadow"]
sizes = [0.1, 0.15, 0.2, 0.25]
groups = np.isclose(town.diameter[:, None], sizes) & (town.link_kind == "pipe")[:, None]
tests = [town.copy() for _ in range(3)]
for network, hydrant in zip(tests, ["mill", "orchard", "tannery"], strict=True):
    network.add_demand(hydrant, 0.015)


def model(roughness):
    """The heads at the loggers, and their derivatives by each group's roughness."""
    heads, rows = [], []
    for network in tests:
        network.roughness = np.where(
            groups.any(axis=1), groups @ roughness, town.roughness
        )
        sensitivity = network.sensitivity()
        heads.append(sensitivity.state.head[[network.node_index(id) for id in loggers]])
        rows.append(sensitivity.matrix("head", "roughness", loggers) @ groups)
    return np.concatenate(heads), np.vstack(rows)


truth, guess = np.array([85.0, 100, 125, 110]), np.full(4, 130.0)
measured = model(truth)[0] + np.random.default_rng(0).normal(0, 0.01, 15)
fit = least_squares(
    lambda c: model(c)[0] - measured, guess, jac=lambda c: model(c)[1], bounds=(40, 160)
)
print(f"{fit.nfev} evaluations:", fit.x.round(1))
assert np.allclose(fit.x, truth, rtol=0.05)

_, ax = plt.subplots(layout="constrained")
for values, marker, label in (
    (guess, "x", "first guess"),
    (truth, "o", "true"),
    (fit.x, "+", "calibrated"),
):
    ax.plot(
        [f"{1000 * size:.0f} mm" for size in sizes],
        values,
        marker,
        markersize=11,
        fillstyle="none",
        label=label,
    )
ax.set_ylabel("Hazen-Williams C")
legend = ax.legend()
