"""A generated water network of any size."""

import numpy as np

from ..water import Control, WaterNetwork
from ._networks import make_town_network


def make_water_network(side: int, *, seed: int = 0) -> WaterNetwork:
    """Make a town with a pumped source, a tank that controls the pump, and a day of demands.

    Parameters
    ----------
    side : int
        The town has ``side**2`` junctions, laid out as by `make_town_network`.
    seed : int, default=0

    Returns
    -------
    flowsparse.water.WaterNetwork
    """
    tails, heads, _ = make_town_network(side, loops=0.2, seed=seed)
    rng, n = np.random.default_rng(seed), side**2
    network = WaterNetwork(duration=86400, hydraulic_step=900, pattern_step=900)
    network.patterns["day"] = 1 + 0.5 * np.sin(np.linspace(0, 2 * np.pi, 96, endpoint=False))
    names = [f"J{k}" for k in range(n)]
    rows, columns = np.divmod(np.arange(n), side)
    network._nodes.extend(n, names, elevation=rng.uniform(0, 15, n), x=100.0 * columns, y=100.0 * rows)
    network._demands.extend(n, node=np.arange(n), base=rng.uniform(0, 2e-4, n), pattern="day")
    # Pipes widen with the square root of the flow that they may have to carry.
    total = 1e-4 * n
    main = max(0.15, np.sqrt(total))
    sizes = {"length": rng.uniform(80, 120, len(tails)), "diameter": main * rng.choice([0.6, 0.8, 1], len(tails))}
    ids = [f"P{k}" for k in range(len(tails))]
    network._links.extend(len(ids), ids, start=tails, end=heads, roughness=rng.uniform(90, 140, len(ids)), **sizes)
    network.add_reservoir("source", head=0)
    network.add_tank("tank", elevation=60, initial_level=3, max_level=6, diameter=70 * np.sqrt(total))
    network.x[-2:], network.y[-2:] = [-100, 100 * side], [-100, 100 * side]
    network.add_pipe("riser", names[-1], "tank", length=100, diameter=main, roughness=130)
    network.add_pump("pump", "source", names[0], curve=[(1.6 * total, 75)])
    network.controls += [Control("pump", "closed", node="tank", above=5), Control("pump", "open", node="tank", below=2)]
    return network
