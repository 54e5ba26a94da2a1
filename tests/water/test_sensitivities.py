import numpy as np
import pytest
from hydraulics import add_link, line, pipe, valve
from jacobians import check

from flowsparse.datasets import sample_path
from flowsparse.water import read_inp


def town(variant):
    network = read_inp(sample_path("town.inp"))
    network.minor_loss[:17] = 1
    add_link(network, "tcv", "mill", "market", valve("TCV", 4000))
    add_link(network, "fcv", "bridge", "mill", valve("FCV", 0.002))
    add_link(network, "bypass", "station", "meadow", pipe(2000, 0.04))
    network.add_junction("spill", elevation=100)
    add_link(network, "psv", "green", "spill", valve("PSV", 40.5))
    add_link(network, "drain", "spill", "river", pipe())
    if variant == "D-W":
        network.options.headloss, network.roughness = "D-W", 3e-4
    elif variant == "pressure-driven":
        network.options.pressure_driven, network.options.required_pressure = True, 35
        network.emitter[7], network.leak_area[3] = 1e-4, 1e-7
    return network


@pytest.mark.parametrize("variant", ["H-W", "D-W", "pressure-driven"])
@pytest.mark.parametrize("wrt", ["demand", "roughness", "diameter"])
@pytest.mark.parametrize("of", ["head", "flow"])
def test_water(variant, wrt, of):
    network = town(variant)
    sensitivity, base = network.sensitivity(), network.demand_at(0) if wrt == "demand" else getattr(network, wrt)
    active = [network.link_ids[k] for k in np.flatnonzero(sensitivity.state.link_status == 2)]
    assert active == ["low_quarter", "tcv", "fcv", "psv"] and not sensitivity.near_switch
    J, direction = sensitivity.jacobian(of, wrt), base * np.random.default_rng(0).normal(size=len(base))
    check(J, direction, lambda change: getattr(network.solve_many(**{wrt: [base + change]}, tol=1e-13), of)[0])
    dense, ids = J @ np.eye(J.shape[1]), network.node_ids if of == "head" else network.link_ids
    assert sensitivity.matrix(of, wrt) == pytest.approx(dense, abs=1e-8 * np.abs(dense).max())
    assert sensitivity.matrix(of, wrt, [ids[7], ids[2]]) == pytest.approx(dense[[7, 2]], abs=1e-8 * np.abs(dense).max())


def test_water_kinks_and_cut_off_nodes():
    network = line(("head", 50), pipe(), 0.01, pipe(check_valve=True), 0, pipe(status=0), 0.01)
    sensitivity = network.sensitivity()
    network.add_junction("later")
    matrix = sensitivity.matrix("head", "demand")
    assert sensitivity.near_switch == ("L1",) and not matrix[3].any() and not matrix[:, 3].any() and matrix[1, 1] < 0
