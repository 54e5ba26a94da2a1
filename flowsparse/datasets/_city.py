"""A generated road network of any size."""

import numpy as np

from ..traffic import TrafficNetwork
from ._networks import make_grid_network


def make_city(side: int, n_zones: int, *, seed: int = 0) -> TrafficNetwork:
    """Make a grid of two-way streets with an avenue every few blocks, and trips between all its zones.

    Parameters
    ----------
    side : int
        The streets meet at ``side**2`` crossings.
    n_zones : int
        At most that many. Each is a node of its own that no trip passes, joined to one crossing.
    seed : int, default=0

    Returns
    -------
    flowsparse.traffic.TrafficNetwork
        In minutes and km. Trips fall off with distance, and load the busiest links a little past capacity.
    """
    if not 2 <= n_zones <= side**2:
        raise ValueError(f"n_zones must lie between 2 and {side**2}, not {n_zones}")
    rng, (a, b, _) = np.random.default_rng(seed), make_grid_network(side)
    places = 0.5 * (
        np.column_stack(np.divmod(np.arange(side**2), side))[:, ::-1] + rng.uniform(-0.2, 0.2, (side**2, 2))
    )
    avenue = np.where(b == a + 1, a // side, a % side) % 4 == 1
    length = np.linalg.norm(places[a] - places[b], axis=1)
    crossings = rng.choice(side**2, n_zones, replace=False)
    capacity = np.where(avenue, 2400, 800) * rng.uniform(0.8, 1.2, len(a))
    zones, first = np.arange(1, n_zones + 1), n_zones + 1
    starts = np.r_[a + first, zones]
    ends = np.r_[b + first, crossings + first]

    def both_ways(streets: np.ndarray, connectors: float) -> np.ndarray:
        return np.tile(np.r_[streets, np.full(n_zones, connectors)], 2).round(3)

    distance = np.abs(places[crossings, None] - places[crossings]).sum(axis=2)
    trips = np.outer(*rng.uniform(0.5, 1.5, (2, n_zones))) * np.exp(-distance / 6) * (distance > 0)
    trips *= 0.7 * (length @ capacity) / np.sum(trips * distance)
    return TrafficNetwork(
        np.r_[starts, ends],
        np.r_[ends, starts],
        both_ways(length / np.where(avenue, 50, 30) * 60, 0.5),
        both_ways(capacity.round(), 1e5),
        trips,
        zone_ids=zones,
        no_through=zones,
        length=both_ways(length, 0.1),
        coordinates=dict(enumerate(map(tuple, np.r_[places[crossings] + 0.12, places].round(3).tolist()), 1)),
    )
