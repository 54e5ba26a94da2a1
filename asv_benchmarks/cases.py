"""The generated problems that asv and the comparison with peers share."""

import os

import numpy as np
import scipy.sparse as sp

import flowsparse as fs

KINDS = ["random", "grid", "town"]


def sizes(*values: int) -> list[int]:
    return [values[0]] if os.environ.get("FLOWSPARSE_BENCHMARK_SMALL") else list(values)


def network(kind: str, n_nodes: int) -> fs.datasets.Network:
    if kind == "random":
        return fs.datasets.make_random_network(n_nodes, int(1.85 * n_nodes))
    return (fs.datasets.make_grid_network if kind == "grid" else fs.datasets.make_town_network)(round(n_nodes**0.5))


def pipes(graph: fs.datasets.Network, bounded: bool = False) -> fs.Problem:
    """Quadratic head loss. The bounds lie around a random flow, so that they can be met and many of them bind."""
    free = fs.Problem.from_arcs(*graph, fs.costs.PowerLaw(1e-3))
    if not bounded:
        return free
    rng = np.random.default_rng(0)
    flow = rng.normal(size=len(graph.tails))
    limit = np.abs(flow) * (1.05 + rng.random(len(flow)))
    return fs.Problem(free.cost, free.A, free.A @ flow, -limit, limit)


def laplacian(graph: fs.datasets.Network) -> sp.csc_array:
    """With random weights, and grounded at its first node."""
    A = pipes(graph).A[1:]
    return fs.linalg.NormalMatrix(A).refill(np.random.default_rng(0).lognormal(size=A.shape[1]))
