"""The state of an assignment, and the steps that improve it."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._utils.arrays import Floats
from .._ids import positions
from .balance import Balancer
from .bundles import Bundles
from .pairs import list_pairs
from .routes import Routes
from .setup import Setup

# The first loading goes in this many parts, each routed around the congestion of those before.
_PARTS = 8
_MOST_SWEEPS = 30
# Below this many bundles times arcs, starting threads costs more than they save.
LEAST_PARALLEL_WORK = 20_000


class Equilibrium:
    """`class_flow` and `costs` are by arc."""

    def __init__(self, setup: Setup, trips: Iterable[Any], marginal: bool, n_threads: int) -> None:
        self.setup, self.roads, graph = setup, setup.roads(marginal), setup.graph
        self.pairs = list_pairs(trips, graph)
        self.bundles = Bundles(self.roads, self.pairs, graph.sources, graph.sinks)
        self._fixed = setup.arc_costs(setup.fixed)
        self.n_threads = n_threads if len(self.pairs.origins) * len(graph.tails) > LEAST_PARALLEL_WORK else 1

    def load(self) -> None:
        """Route all the trips for the first time."""
        flow = np.zeros(self.roads.n_links)
        for part in range(_PARTS):
            self.bundles.renew(self.n_threads, part, _PARTS)
            flow += self.setup.equivalents @ self.bundles.flows(part, _PARTS)
            self.roads.load(flow)

    def adopt(self, routes: Routes, flow: Floats, vehicles: Any) -> None:
        """Spread each pair's trips as earlier routes did. `vehicles` maps their classes to ours, or to -1.

        A pair that they cannot serve takes its shortest path at their link `flow`.
        """
        graph, link = self.setup.graph, routes.graph.link
        n_ends = np.int64(len(graph.zone))
        keys = vehicles[routes.pairs.vehicles] * n_ends + routes.pairs.origins
        bundles = positions(keys, self.pairs.vehicles.astype(np.int64) * n_ends + self.pairs.origins)
        self.roads.load(graph.on_arcs(flow))
        self.bundles.adopt(routes.walker(), bundles, np.where(link >= 0, graph.place[link], -1), self.n_threads)

    def unrouted(self) -> dict[tuple[int, int, int], float]:
        """The trips that have no route, by class and zones."""
        pairs, zone, lost = self.pairs, self.setup.graph.zone, self.bundles.unrouted()
        bundles = np.searchsorted(pairs.first, lost, side="right") - 1
        columns = pairs.vehicles[bundles], zone[pairs.origins[bundles]], zone[pairs.destinations[lost]]
        totals: dict[tuple[int, int, int], float] = defaultdict(float)
        for vehicle, origin, destination, trips in zip(
            *(c.tolist() for c in (*columns, pairs.trips[lost])), strict=True
        ):
            totals[vehicle, origin, destination] += trips
        return totals

    def measure(self, class_flow: Floats | None = None) -> float:
        """Take these flows or sum them afresh from the paths, find the shortest paths, and return the gap."""
        equivalents = self.setup.equivalents
        self.class_flow: Floats = self.bundles.flows() if class_flow is None else class_flow
        self.costs = self.roads.load(equivalents @ self.class_flow)
        fixed = np.where(self.class_flow > 0, self._fixed, 0)
        self._paid = float(equivalents @ (self.class_flow * (self.costs + fixed)).sum(axis=1))
        if not self._paid < np.inf:
            raise OverflowError("the cost of a link is too large for floating point; check capacities and powers")
        least = math.fsum(equivalents[self.pairs.vehicles] * self.bundles.renew(self.n_threads))
        return 1 - least / self._paid if self._paid else 0.0

    def improve(self, gap: float, goal: float) -> None:
        """Balance the paths at hand until what they could still gain is small beside what new ones would."""
        balancer = Balancer(self.bundles)
        enough = max(min(0.03, gap**0.25) * gap, 0.2 * goal) * self._paid
        for _ in range(_MOST_SWEEPS):
            if balancer.sweep() <= enough:
                break

    def routes(self) -> Routes:
        return Routes(self.setup.graph, self.pairs, **self.bundles.export())
