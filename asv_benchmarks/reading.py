"""From an INP file to its first result, with nothing kept from an earlier call."""

import tempfile
from pathlib import Path

from flowsparse.datasets import make_water_network
from flowsparse.water import Control, read_inp, write_inp

from .cases import sizes


class FromFile:
    params = sizes(10, 30, 120)
    param_names = ("side",)

    def setup(self, side: int) -> None:
        network = make_water_network(side)
        # Controls are read and compiled one by one, so they weigh more than their number suggests.
        network.controls += [Control(id, "open", node="tank", below=1.0) for id in network.link_ids[:side]]
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name) / "town.inp"
        write_inp(network, self.path)

    def teardown(self, side: int) -> None:
        self.folder.cleanup()

    def time_first_snapshot(self, side: int) -> None:
        read_inp(self.path).solve()

    def time_first_period(self, side: int) -> None:
        read_inp(self.path).simulate()

    def peakmem_first_snapshot(self, side: int) -> None:
        read_inp(self.path).solve()
