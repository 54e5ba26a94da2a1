"""
A trip matrix from counts
=========================

An old survey no longer fits the traffic counted on sixty links. Select link gives the
share of each pair's trips that passes each counter. With those shares held, the matrix
is scaled to the counts and kept near the survey; then it is assigned again. Without
``proportional=True`` the shares, and so the estimate, would depend on the order of the
zones.
"""

import matplotlib.pyplot as plt
import numpy as np

import flowsparse as fs
from flowsparse.traffic import assign

network, rng = fs.datasets.make_city(10, 24), np.random.default_rng(0)
truth, actual = network.trips.toarray(), assign(network).flow
busy = np.flatnonzero(actual > 300)
counted = rng.choice(busy, 60, replace=False)
unseen, counts = np.setdiff1d(busy, counted), actual[counted]

# Since the survey, zones have grown unevenly as origins and as destinations.
survey = truth / np.outer(*rng.lognormal(0.1, 0.25, (2, len(truth))))
pairs = survey > 0


def fit(shares, trips, doubt=0.01):
    """Scale each pair by exp(shares' m), with one multiplier for each count.

    That stays closest to the survey in relative entropy. `doubt` lets counts disagree.
    """
    multipliers = np.zeros(len(counts))
    for _ in range(20):
        scaled = trips * np.exp(multipliers @ shares)
        misfit = shares @ scaled - counts + doubt * counts * multipliers
        hessian = (shares * scaled) @ shares.T + np.diag(doubt * counts)
        step = np.linalg.solve(hessian, misfit)
        multipliers -= step / max(1, np.abs(step @ shares).max())
    return scaled


network.trips, estimate = survey, survey.copy()
first = result = assign(network, proportional=True)
for _ in range(8):
    passing = np.array([result.select_link(link).values[pairs] for link in counted])
    # Half a step, since the shares move with the congestion.
    estimate[pairs] += (
        fit(passing / estimate[pairs], survey[pairs]) - estimate[pairs]
    ) / 2
    network.trips = estimate
    result = assign(network, warm_start=result, proportional=True)

for name, old, new, right in (
    ("counted links", first.flow[counted], result.flow[counted], counts),
    ("other links", first.flow[unseen], result.flow[unseen], actual[unseen]),
    ("trips", survey, estimate, truth),
):
    before, after = (
        np.abs(values - right).sum() / right.sum() for values in (old, new)
    )
    print(f"The error in the {name} falls from {before:.1%} to {after:.1%}")
    assert after < before

# %%
# Sixty counts cannot fix every pair, so the other links improve less than those.

_, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
for ax, links, title in zip(
    axes, (counted, unseen), ("counted", "not counted"), strict=True
):
    ax.axline((0, 0), slope=1, color="0.8")
    ax.plot(actual[links], first.flow[links], "x", label="survey")
    ax.plot(actual[links], result.flow[links], ".", label="estimate")
    ax.set(title=title, xlabel="true flow")
axes[0].set_ylabel("assigned flow")
legend = axes[0].legend()
