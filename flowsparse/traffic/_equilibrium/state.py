"""The state of an assignment, and the steps that improve it."""

import math
from typing import Any

import numpy as np

from ..._utils.arrays import Floats
from .balance import Balancer
from .bundles import Bundles
from .paths import Paths
from .setup import Setup

# The first loading goes in this many parts, each routed around the congestion of those before.
_PARTS = 8
_MOST_SWEEPS = 30


class Equilibrium:
    """The pairs are the trips that leave their zone's node, sorted by class, origin and destination."""

    def __init__(self, setup: Setup, trips: list[Any], marginal: bool, n_threads: int) -> None:
        self.setup, self.roads = setup, setup.roads(marginal)
        parts = [matrix.tocoo() for matrix in trips]
        vehicles = np.repeat(np.arange(len(parts), dtype=np.int32), [part.nnz for part in parts])
        origins = np.concatenate([part.row for part in parts])
        destinations = np.concatenate([part.col for part in parts])
        counts = np.concatenate([part.data for part in parts])
        moving = setup.zones[origins] != setup.zones[destinations]
        self.vehicles, self.origins, self.destinations = vehicles[moving], origins[moving], destinations[moving]
        self.trips = counts[moving]
        firsts = np.flatnonzero(np.diff(self._keys(self.vehicles, self.origins, 0), prepend=-1))
        self._bundle_vehicles = self.vehicles[firsts]
        bounds = np.append(firsts, len(self.trips)).astype(np.int32)
        nodes = setup.zones[self.origins[firsts]], bounds, setup.zones[self.destinations]
        self.bundles = Bundles(self.roads, self._bundle_vehicles, *nodes, self.trips)
        self._n_threads = n_threads if len(firsts) * len(setup.order) > 20_000 else 1

    def _keys(self, vehicles: Any, origins: Any, destinations: Any) -> Any:
        n = len(self.setup.zones)
        return (vehicles.astype(np.int64) * n + origins) * n + destinations

    def load(self) -> None:
        """Route all the trips for the first time."""
        flow = np.zeros(self.roads.n_links)
        for part in range(_PARTS):
            self.bundles.renew(self._n_threads, part, _PARTS)
            flow += self.setup.equivalents @ self.bundles.flows(part, _PARTS)
            self.roads.load(flow)

    def adopt(self, paths: Paths, vehicles: Any) -> None:
        """Spread each pair's trips as earlier paths did. `vehicles` maps their classes to ours, or to -1."""
        keys = self._keys(self.vehicles, self.origins, self.destinations)
        wanted = self._keys(vehicles[paths.vehicle_class], paths.origin, paths.destination)
        pairs = np.searchsorted(keys, wanted).astype(np.int32)
        lengths = np.diff(paths.indptr).astype(np.int32)
        usable = np.append(keys, -1)[pairs] == wanted
        # A path may no longer enter a link that is banned, nor leave a closed node other than its first.
        network, links = self.setup.network, paths.links
        passes = np.isin(network.tails, network.no_through)[links]
        passes[paths.indptr[:-1]] = False
        barred = passes | np.isinf(self.setup.fixed)[np.repeat(vehicles[paths.vehicle_class], lengths), links]
        usable[np.searchsorted(paths.indptr, np.flatnonzero(barred), side="right") - 1] = False
        kept = np.flatnonzero(usable)[np.argsort(pairs[usable], kind="stable")]
        pairs, flows = pairs[kept], paths.flow[kept]
        flows = flows / np.bincount(pairs, flows)[pairs] * self.trips[pairs]
        self.bundles.adopt(pairs, flows, paths.indptr[kept], lengths[kept], self.setup.place[links])
        self.roads.load(self.setup.equivalents @ self.bundles.flows())
        if len(np.unique(pairs)) < len(keys):
            self.bundles.renew(self._n_threads)

    def unrouted(self) -> Any:
        return np.flatnonzero(np.isinf(self.bundles.distances))

    def measure(self) -> float:
        """Sum the link flows afresh from the paths, find the shortest paths at their costs, and return the gap."""
        equivalents = self.setup.equivalents
        self.class_flow: Floats = self.bundles.flows()
        self.costs = self.roads.load(equivalents @ self.class_flow)
        fixed = np.where(self.class_flow > 0, self.setup.fixed[:, self.setup.order], 0)
        self._paid = float(equivalents @ (self.class_flow * (self.costs + fixed)).sum(axis=1))
        if not self._paid < np.inf:
            raise OverflowError("the cost of a link is too large for floating point; check capacities and powers")
        least = math.fsum(equivalents[self._bundle_vehicles] * self.bundles.renew(self._n_threads))
        return 1 - least / self._paid if self._paid else 0.0

    def improve(self, gap: float, goal: float) -> None:
        """Balance the paths at hand until what they could still gain is small beside what new ones would."""
        balancer = Balancer(self.bundles)
        enough = max(min(0.03, gap**0.25) * gap, 0.2 * goal) * self._paid
        for _ in range(_MOST_SWEEPS):
            if balancer.sweep() <= enough:
                break

    def paths(self) -> Paths:
        pairs, flows, indptr, links = self.bundles.export()
        return Paths(
            self.vehicles[pairs], self.origins[pairs], self.destinations[pairs], flows, indptr, self.setup.order[links]
        )
