"""Pipe networks."""

import tempfile
from pathlib import Path

import numpy as np

from flowsparse.datasets import make_water_network
from flowsparse.water import read_inp, write_inp

from .cases import sizes


class Water:
    params = sizes(10, 30, 120)
    param_names = ("side",)

    def setup(self, side: int) -> None:
        self.network = make_water_network(side)
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name) / "town.inp"
        self.demand = np.outer(np.linspace(0.7, 1.3, 100), self.network.demand_at(0))
        write_inp(self.network, self.path)

    def teardown(self, side: int) -> None:
        self.folder.cleanup()

    def time_read(self, side: int) -> None:
        read_inp(self.path)

    def time_snapshot(self, side: int) -> None:
        self.network.roughness[0] *= 1.0001
        self.network.solve()

    def time_first_snapshot(self, side: int) -> None:
        self.network.copy().solve()

    def time_period(self, side: int) -> None:
        self.network.simulate()

    def time_scenarios(self, side: int) -> None:
        self.network.solve_many(demand=self.demand)

    def time_designs(self, side: int) -> None:
        self.network.solve_many(diameter=np.outer(np.linspace(0.8, 1.2, 100), self.network.diameter))

    def time_sparse_designs(self, side: int) -> None:
        self.network.solve_many(diameter={"P0": np.linspace(0.1, 0.5, 100)}, nodes=["J0"], quantities=["pressure"])

    def time_periods(self, side: int) -> None:
        self.network.simulate_many(demand_factor={"J0": np.linspace(0, 2, 16)}, nodes=["tank"], quantities=["head"])

    def time_stepper(self, side: int) -> None:
        run = self.network.stepper(energy=True)
        while not run.done:
            run.advance()

    def time_sensitivity(self, side: int) -> None:
        self.network.sensitivity().matrix("head", "demand", self.network.node_ids[:100])

    def peakmem_period(self, side: int) -> None:
        self.network.simulate()

    def track_iterations(self, side: int) -> int:
        return self.network.simulate().n_iter
