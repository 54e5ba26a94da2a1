"""A large head, loss or flow must neither hide errors elsewhere nor stop the solution."""

import numpy as np
import pytest
from hydraulics import add_link, crowded_network, line, pipe
from hypothesis import given
from hypothesis import strategies as st

import flowsparse as fs
from flowsparse.datasets import make_water_network

# Hazen-Williams: of two parallel pipes that differ only in length, by a factor of 4, the shorter carries this share.
SHARE = 1 / (1 + 4 ** (-1 / 1.852))


def hazen_williams(network, flow):
    return (
        10.6668 * network.length * np.sign(flow) * np.abs(flow / network.roughness) ** 1.852 / network.diameter**4.871
    )


@pytest.mark.parametrize("diameter", [0.3, 1e-2, 1e-3, 1e-4])
def test_a_loop_behind_a_huge_loss_has_its_own_split(diameter):
    network = line(("head", 50), pipe(diameter=diameter), 0, pipe(100, check_valve=True), 0.01)
    add_link(network, "long", "1", "2", pipe(400))
    state = network.solve()
    assert state.success and state.flow[1] == pytest.approx(0.01 * SHARE, rel=1e-5)


@pytest.mark.parametrize(("head", "demand"), [(9000, 0.1), (50, 1e4)])
def test_a_small_loop_beside_a_large_head_or_demand_has_its_own_split(head, demand):
    network = line(demand, pipe(1, 10), ("head", head), pipe(), 0, pipe(100), 1e-4)
    add_link(network, "long", "2", "3", pipe(400))
    network.add_junction("beyond", demand=1e-12)
    add_link(network, "stub", "3", "beyond", pipe(check_valve=True))
    state = network.solve()
    assert state.success and state.flow[2] == pytest.approx(1e-4 * SHARE, rel=1e-3)
    assert state.head_residual <= 1.1e-8 and state.flow_residual <= 1e-11 + 1e-13 * demand


def test_a_pipe_that_is_not_built_carries_next_to_nothing():
    network = line(("head", 50), pipe(), 0.01, pipe(diameter=2.5e-6), 0.02, pipe(), ("head", 40))
    state = network.solve()
    assert state.success and state.flow[[0, 2]] == pytest.approx([0.01, -0.02], rel=1e-9)
    assert hazen_williams(network, state.flow) == pytest.approx(-np.diff(state.head), rel=1e-4)


@given(seed=st.integers(0, 10**6))
def test_resistances_over_thirty_decades(seed):
    rng = np.random.default_rng(seed)
    network = make_water_network(int(rng.integers(3, 7)))
    odd = (network.link_kind == "pipe") & (rng.random(len(network.link_ids)) < 0.3)
    network.diameter[odd] *= 10 ** rng.uniform(-5, 1.2, odd.sum())
    state, pipes = network.solve(), network.link_kind == "pipe"
    up, down = state.head[network.start_node], state.head[network.end_node]
    with np.errstate(all="ignore"):
        loss = hazen_williams(network, state.flow)
    assert state.success
    assert np.all((np.abs(up - down - loss) <= 1e-4 * np.abs(loss) + 1e-7 + 1e-12 * (np.abs(up) + np.abs(down)))[pipes])
    n = len(network.node_ids)
    inflow = np.bincount(network.end_node, state.flow, n) - np.bincount(network.start_node, state.flow, n)
    assert inflow == pytest.approx(state.demand, abs=1e-11)


@given(seed=st.sampled_from([9, 2431, 2629]), change=st.integers(0, 10**6))
def test_the_last_digits_of_the_lengths_do_not_matter(seed, change):
    network = crowded_network(seed)
    network.length *= 1 + 1e-12 * np.random.default_rng(change).normal(size=len(network.length))
    assert network.simulate().success


def test_heads_beyond_double_precision_are_no_success():
    network = line(("head", 50), pipe(diameter=1e-10), 0, pipe(100, check_valve=True), 0.01)
    add_link(network, "long", "1", "2", pipe(400))
    with pytest.warns(fs.ConvergenceWarning):
        assert not network.solve().success
