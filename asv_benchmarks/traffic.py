"""Traffic assignment."""

from flowsparse.datasets import make_city
from flowsparse.traffic import assign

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
