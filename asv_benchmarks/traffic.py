"""Traffic assignment."""

import numpy as np

from flowsparse.datasets import make_city
from flowsparse.traffic import VehicleClass, assign

from .cases import sizes


class Assign:
    params = (sizes(30, 300, 966), sizes(1e-8, 1e-4, 1e-12), sizes(2, 1))
    param_names = ("zones", "gap", "threads")

    def setup(self, n_zones: int, gap: float, n_threads: int) -> None:
        self.city = make_city(int((2.6 * n_zones) ** 0.5), n_zones)

    def time_assign(self, n_zones: int, gap: float, n_threads: int) -> None:
        assign(self.city, gap=gap, n_threads=n_threads)

    def peakmem_assign(self, n_zones: int, gap: float, n_threads: int) -> None:
        assign(self.city, gap=gap, n_threads=n_threads)

    def track_iterations(self, n_zones: int, gap: float, n_threads: int) -> int:
        return assign(self.city, gap=gap, n_threads=n_threads).n_iter


class Regional:
    """Two classes with trips between all zones, with no turns or with a penalty on every one."""

    params = (sizes(30, 300, 966), (False, True))
    param_names = ("zones", "turns")

    def setup(self, n_zones: int, turns: bool) -> None:
        self.city = city = make_city(int((2.6 * n_zones) ** 0.5), n_zones)
        city.classes = [
            VehicleClass("car"),
            VehicleClass("lorry", 0.1 * city.trips, car_equivalent=2, distance_weight=1),
        ]
        if turns:
            into, out = np.nonzero(city.heads[:, None] == city.tails)
            city.set_turns(into, out, np.random.default_rng(0).uniform(0, 0.3, len(into)))

    def time_assign(self, n_zones: int, turns: bool) -> None:
        assign(self.city, gap=1e-6)

    def peakmem_assign(self, n_zones: int, turns: bool) -> None:
        assign(self.city, gap=1e-6)
