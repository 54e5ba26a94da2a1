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
# A survey has as many parts as each has bundles, since threads wait at the end of each. More than this gain little.
_MOST_SURVEY_PARTS = 32
# The first survey gives nearly every pair a new path, which sets the peak of memory. With more pairs than this, it
# keeps only those that then carry flow, at the price of up to one more iteration.
_MANY_PAIRS = 500_000
_MOST_SWEEPS = 64
# The flows' change from one sweep to another is extrapolated. Sweeps between the stretches settle what that stirs up.
# Each long stretch spans several extrapolations, whose zigzag it averages into the direction of a flatter valley.
_STRETCHES = (2, 4), (8, 10), (14, 16), (8, 20), (28, 30), (34, 36), (40, 42), (28, 48), (14, 56)
# Below this many bundles times arcs, starting threads costs more than they save.
LEAST_PARALLEL_WORK = 20_000


class Equilibrium:
    """`class_flow` and `costs` are by arc."""

    def __init__(self, setup: Setup, trips: Iterable[Any], marginal: bool, n_threads: int) -> None:
        self.setup, self.roads, graph = setup, setup.roads(marginal), setup.graph
        self.pairs = list_pairs(trips, graph)
        self.bundles = Bundles(self.roads, self.pairs, graph.sources, graph.sinks)
        self.n_parts = min(math.isqrt(len(self.pairs.origins)), _MOST_SURVEY_PARTS)
        self._strictness, self._last_gap = 1.0, np.inf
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
        rows = zip(np.transpose(columns).tolist(), pairs.trips[lost].tolist(), strict=True)
        for (vehicle, origin, destination), trips in rows:
            totals[vehicle, origin, destination] += trips
        return totals

    def _price(self, class_flow: Floats) -> None:
        equivalents = self.setup.equivalents
        self.class_flow = class_flow
        self.costs = self.roads.load(equivalents @ class_flow)
        fixed = np.where(class_flow > 0, self._fixed, 0)
        self._paid = float(equivalents @ (class_flow * (self.costs + fixed)).sum(axis=1))
        if not self._paid < np.inf:
            raise OverflowError("the cost of a link is too large for floating point; check capacities and powers")

    def _totals(self) -> tuple[float, ...]:
        return tuple(map(math.fsum, (self.setup.equivalents[self.pairs.vehicles] * self.bundles.totals()).tolist()))

    def measure(self, class_flow: Floats | None = None) -> float:
        """Take these flows or sum them afresh from the paths, find the shortest paths, and return the gap."""
        self._price(self.bundles.flows() if class_flow is None else class_flow)
        self.bundles.renew(self.n_threads)
        return 1 - self._totals()[0] / self._paid if self._paid else 0.0

    def survey(self) -> float:
        """Find new shortest paths as `measure` does, but in parts, and balance each part before the next.

        Later parts then avoid what earlier ones have filled, which saves many iterations. Since the costs move
        meanwhile, the gap that is returned is only an estimate.
        """
        self._price(self.bundles.flows())
        for part in range(self.n_parts):
            self.bundles.renew(self.n_threads, part, self.n_parts)
            Balancer(self.bundles, part, self.n_parts).sweep()
            if self._last_gap == np.inf and len(self.pairs.trips) > _MANY_PAIRS:
                self.bundles.shed(part, self.n_parts)
        least, excess = self._totals()
        self._paid = least + excess
        return excess / self._paid if self._paid else 0.0

    def improve(self, gap: float, goal: float) -> None:
        """Balance the paths at hand until what they could still gain is small beside what new ones would.

        What a sweep finds can understate what is left, so ask for more while the gap fails to halve.
        """
        self._strictness = self._strictness / 10 if gap > self._last_gap / 2 else min(10 * self._strictness, 1.0)
        self._last_gap = gap
        enough = self._strictness * max(min(0.03, gap**0.25) * gap, 0.2 * goal) * self._paid
        balancer = Balancer(self.bundles)
        earlier: dict[int, Floats] = {}
        for sweep in range(1, _MOST_SWEEPS + 1):
            if balancer.sweep() <= enough:
                break
            for start, stop in _STRETCHES:
                if sweep == start:
                    earlier[start] = balancer.flows()
                elif sweep == stop:
                    balancer.extrapolate(earlier[start])

    def routes(self) -> Routes:
        return Routes(self.setup.graph, self.pairs, **self.bundles.export())
