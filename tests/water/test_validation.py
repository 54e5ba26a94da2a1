"""Each rule on a network's columns names the element and the cause."""

import io
import re

import numpy as np
import pytest

import flowsparse as fs
from flowsparse.water import read_inp

TEXT = """
[JUNCTIONS]
a 0 1
b 0 1
[RESERVOIRS]
r 50
[TANKS]
t 20 2 1 3 10
[PIPES]
p r a 100 200 100
q b t 100 200 100
[PUMPS]
u r b HEAD c
[VALVES]
v a b 200 PRV -3
w a b 200 TCV 3
[CURVES]
c 10 30
"""
NETWORK = read_inp(io.StringIO(TEXT))


@pytest.mark.parametrize(
    ("column", "index", "value", "message"),
    [
        ("elevation", 2, np.nan, "reservoir r: its elevation must be a number"),
        ("elevation", 0, np.inf, "junction a: its elevation is too large"),
        ("emitter", 1, -1, "junction b: its emitter must be at least 0"),
        ("emitter", 3, 1, "tank t: only a junction can have an emitter"),
        ("min_level", 3, -1, "tank t: its min_level must be at least 0"),
        ("max_level", 3, 0.1, "tank t: its initial level must lie between its lowest and its highest"),
        ("tank_diameter", 3, -1, "tank t: its tank_diameter must be at least 0"),
        ("volume_curve", 3, "c", "tank t: curve c needs 2 or more points, each an x and a y"),
        ("base_demand", 1, np.nan, "junction b: its demand is not finite"),
        ("length", 1, 0, "pipe q: its length must be positive"),
        ("roughness", 0, 0, "pipe p: its roughness must be positive"),
        ("diameter", 4, 0, "TCV w: its diameter must be positive"),
        ("minor_loss", 3, -1, "PRV v: its minor_loss must be at least 0"),
        ("leak_area", 0, -1, "pipe p: its leak_area must be at least 0"),
        ("leak_expansion", 2, 1, "pump u: only a pipe can leak or have a check valve"),
        ("check_valve", 3, True, "PRV v: only a pipe can leak or have a check valve"),
        ("power", 2, -1, "pump u: its power must be at least 0"),
        ("setting", 3, np.nan, "PRV v: its setting must be a number"),
        ("setting", 4, -1, "TCV w: its setting must be at least 0"),
        ("status", 2, 2, "pump u: its status must be CLOSED or OPEN, or for a valve ACTIVE"),
        ("status", 4, -1, "TCV w: its status must be CLOSED or OPEN, or for a valve ACTIVE"),
        ("status", 0, 2**32 + 1, "pipe p: its status must be CLOSED or OPEN, or for a valve ACTIVE"),
        ("link_curve", 2, None, "pump u: it needs a head curve or a power"),
        ("link_curve", 2, ([],), "pump u: there is no curve ([],)"),
        ("head_pattern", 2, "x", "there is no pattern 'x'"),
        ("speed_pattern", 2, "x", "there is no pattern 'x'"),
        ("demand_pattern", 0, [1, 2], "there is no pattern [1, 2]"),
    ],
)
def test_a_damaged_column_is_the_only_fault(column, index, value, message):
    network = NETWORK.copy()
    getattr(network, column)[index] = value
    with pytest.raises(ValueError, match=f"^{re.escape(message)}$"):
        network.solve()


@pytest.mark.parametrize(
    "form", [np.asfortranarray, np.ndarray.tolist, lambda x: x.astype(">f8"), lambda x: np.repeat(x, 2, axis=0)[::2]]
)
def test_a_curve_may_lie_in_memory_in_any_way(form):
    points, one, other = np.array([[0, 9.0], [0.01, 8], [0.02, 5], [0.04, 1]]), NETWORK.copy(), NETWORK.copy()
    one.curves["c"], other.curves["c"] = points, form(points)
    assert np.array_equal(one.solve().flow, other.solve().flow)


def test_a_power_law_that_overflows_is_a_fault_of_the_file():
    with pytest.raises(fs.FileFormatError, match=r"line 13: pump u: curve c gives a power law"):
        read_inp(io.StringIO(TEXT.replace("c 10 30", "c 0 100\nc 1e90 99\nc 2e90 1")))
