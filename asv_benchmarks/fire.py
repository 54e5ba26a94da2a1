"""Fire flow."""

from flowsparse.datasets import make_water_network

from .cases import sizes


class Fire:
    params = sizes(10, 30, 120)
    param_names = ("side",)

    def setup(self, side: int) -> None:
        self.network = make_water_network(side)
        self.hydrants = self.network.node_ids[: side**2 : max(side**2 // 500, 1)]

    def time_available_flow(self, side: int) -> None:
        self.network.fire_flow(self.hydrants)

    def time_with_customers(self, side: int) -> None:
        self.network.fire_flow(self.hydrants, minimum_pressure=20, required_flow=0.03)

    def peakmem_available_flow(self, side: int) -> None:
        self.network.fire_flow(self.hydrants)

    def track_iterations(self, side: int) -> float:
        return self.network.fire_flow(self.hydrants).n_iter.mean()
