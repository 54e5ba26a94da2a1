"""Water quality over a day, hydraulics included."""

from typing import Any

from flowsparse.datasets import make_water_network

from .cases import sizes

ANALYSES: dict[str, dict[str, Any]] = {
    "age": {"quality": "age"},
    "trace": {"quality": "trace", "trace_node": "source"},
    "first order": {"quality": "chemical", "bulk_reaction": -1e-5, "wall_reaction": -1e-6},
    "second order": {"quality": "chemical", "bulk_reaction": -1e-5, "bulk_order": 2},
}


class Quality:
    params = (sizes(10, 30, 120), list(ANALYSES))
    param_names = ("side", "analysis")

    def setup(self, side: int, analysis: str) -> None:
        self.network = make_water_network(side)
        self.network.initial_quality[self.network.node_index("source")] = 1
        for name, value in (ANALYSES[analysis] | {"quality_step": 300}).items():
            setattr(self.network.options, name, value)

    def time_period(self, side: int, analysis: str) -> None:
        self.network.simulate(quality=True)

    def peakmem_period(self, side: int, analysis: str) -> None:
        self.network.simulate(quality=True, quantities=["quality"])
