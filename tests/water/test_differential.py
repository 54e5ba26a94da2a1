"""Files with random units, curves, controls and rules, run by both programs.

To search further than the suite does, set FLOWSPARSE_SEEDS to a number of files.
"""

import os

import numpy as np
import pytest
from hydraulics import epanet
from random_files import TOP, RandomFile

from flowsparse.water import read_inp


@pytest.mark.parametrize("seed", range(int(os.environ.get("FLOWSPARSE_SEEDS", "200"))))
def test_random_file(tmp_path, seed):
    path = tmp_path / "in.inp"
    path.write_text(RandomFile(seed).text())
    network = read_inp(path)
    attempts = (epanet(path, network, period=True, accuracy=accuracy) for accuracy in (1e-6, 1e-5))
    run, expected = network.simulate(), next((attempt for attempt in attempts if attempt.converged), None)
    assert run.success
    if expected is None:
        pytest.skip("EPANET does not converge")
    # Whether EPANET sees that a tank is full hangs on rounding, so the comparison ends there.
    tank = network.node_index("t")
    full = (expected.head[:, tank] > network.elevation[tank] + TOP - 1e-6) & ~network.overflow[tank]
    rows = ~np.logical_or.accumulate(full)
    assert run.flow[rows] == pytest.approx(expected.flow[rows], abs=5e-5)
    expected.head[:, network.node_index("tip")] = np.nan
    assert run.head[rows] == pytest.approx(expected.head[rows], abs=0.01, nan_ok=True)
