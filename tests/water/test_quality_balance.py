"""What holds of water quality in any network, and that the mass balance sees it when it does not."""

import pickle

import numpy as np
import pytest
from hydraulics import crowded_network, line, pipe

from flowsparse import ConvergenceWarning
from flowsparse.water import WaterNetwork
from flowsparse.water._elements.records import MIXING_MODELS, SOURCE_KINDS
from flowsparse.water._quality.setup import transport_of

HOUR, DAY, RESERVOIR = 3600, 86400, ("head", 80)
ANALYSES = ["age", "trace", "chemical"]


def crowded(seed, **options):
    """With short pipes, so that there are loops which water passes within a step."""
    network, rng = crowded_network(seed), np.random.default_rng(seed)
    network.length *= rng.choice([0.002, 0.05, 1], len(network.length))
    network.mixing[1], network.mixing_fraction[1], network.overflow[1] = MIXING_MODELS[seed % 4], 0.3, seed % 3 == 0
    for name, value in options.items():
        setattr(network.options, name, value)
    return network


def dosed(seed):
    rng = np.random.default_rng(seed)
    orders = {"bulk_order": rng.choice([0, 1, 1, 2]), "tank_order": rng.choice([0, 1]), "wall_order": rng.integers(2)}
    network = crowded(seed, quality="chemical", bulk_reaction=rng.choice([-1e-3, 1e-5]), wall_reaction=-1e-5, **orders)
    n = len(network.node_ids)
    network.source_kind, network.source_pattern = rng.choice(SOURCE_KINDS, n), "day"
    network.initial_quality, network.source_strength = rng.random((2, n)) * (rng.random((2, n)) < 0.5)
    return network


@pytest.mark.filterwarnings("ignore::flowsparse.ConvergenceWarning")
@pytest.mark.parametrize("tanks", ["explicit", "implicit"])
@pytest.mark.parametrize("seed", range(60))
def test_any_network_balances_and_keeps_within_bounds(seed, tanks):
    age, chemical = (
        network.simulate(quality=True, tanks=tanks) for network in (crowded(seed, quality="age"), dosed(seed))
    )
    assert age.mass_balance.balanced and chemical.mass_balance.balanced
    assert not np.any(age.quality > age.times[:, None] + 1e-6)
    assert np.array_equal(np.isfinite(chemical.quality).all(axis=1), np.isfinite(chemical.flow).all(axis=1))


@pytest.mark.parametrize("seed", range(30))
def test_what_is_uniform_stays_so_and_is_lost_with_the_water(seed):
    network = crowded(seed, quality="chemical", emitter_backflow=False)
    network.initial_quality = 3
    network.source_kind[2:], network.source_strength[2:] = "concentration", 3
    run = network.simulate(quality=True)
    assert run.success and run.quality == pytest.approx(3) and run.link_quality == pytest.approx(3)
    for name, water in ("lost", run.balance.error), ("spilled", run.balance.spilled):
        assert getattr(run.mass_balance, name) == pytest.approx(3000 * water, abs=1)


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_scenarios_equal_single_runs(seed):
    network, rng = dosed(seed), np.random.default_rng(0)
    n, m = len(network.node_ids), len(network.link_ids)
    changes = {name: rng.random((3, n)) for name in ("initial_quality", "source_strength")}
    changes |= {name: -1e-5 * rng.random((3, m)) for name in ("bulk_reaction", "wall_reaction")}
    changes |= {"tank_reaction": -1e-4 * rng.random((3, n)), "diameter": network.diameter * [[1], [0.9], [1.2]]}
    changes["wall_reaction"][1], network.options.roughness_correlation = np.nan, -1e-3
    changes["roughness"] = network.roughness * [[1], [0.8], [1]]
    runs = network.simulate_many(quality=True, **changes)
    for k in range(3):
        for name, rows in changes.items():
            setattr(network, name, rows[k])
        run = network.simulate(quality=True)
        assert runs.quality[k] == pytest.approx(run.quality, rel=1e-4, abs=1e-5)
        assert runs.mass_balance.reacted[k] == pytest.approx(run.mass_balance.reacted, rel=1e-4)


def test_a_network_that_asks_for_no_analysis_is_refused():
    with pytest.raises(ValueError, match=r"options\.quality"):
        line(RESERVOIR, pipe(), 0.01).simulate(quality=True)


def test_a_network_without_links():
    network = WaterNetwork(quality="age", duration=HOUR)
    network.add_tank("t", elevation=0, initial_level=1, max_level=2, diameter=1)
    assert network.simulate(quality=True).quality.ravel() == pytest.approx([0, HOUR])


def flowing(quality, **options):
    """A transport through two pipes, which has run for two hours."""
    network = line(RESERVOIR, pipe(), 0, pipe(), 0.01, quality=quality, trace_node="0", bulk_reaction=-1e-5, **options)
    network.initial_quality = 1
    transport = transport_of(network)
    np.asarray(transport.flow)[:], transport.demand[2] = 0.01, 0.01
    transport.begin(0)
    transport.advance(2 * HOUR)
    assert transport.masses()["balanced"]
    return transport


@pytest.mark.parametrize("quality", ANALYSES)
def test_the_balance_sees_flows_that_break_continuity(quality):
    transport = flowing(quality)
    transport.demand[2] *= 1.0001
    transport.advance(HOUR)
    assert not transport.masses()["balanced"]


@pytest.mark.parametrize("quality", ANALYSES)
@pytest.mark.parametrize("column", [0, 1], ids=["volume", "quality"])
def test_the_balance_sees_a_parcel_that_changes(quality, column):
    transport = flowing(quality)
    state = transport.state()
    state["parcels"][2, column] *= 1.0001
    transport.restore(state)
    transport.advance(60)
    assert not transport.masses()["balanced"]


def test_growth_without_end_is_no_success():
    network = line(RESERVOIR, pipe(), 1e-4, quality="chemical", duration=DAY, bulk_order=2, bulk_reaction=1e-3)
    network.initial_quality = 1
    with pytest.warns(ConvergenceWarning, match="balance"):
        run = network.simulate(quality=True)
    assert not run.success and not run.mass_balance.balanced


def test_the_state_of_another_network_is_refused():
    state = pickle.loads(pickle.dumps(flowing("age").state()))
    with pytest.raises(ValueError, match="not fit this network"):
        transport_of(line(RESERVOIR, pipe(), 0.01, quality="age")).restore(state)
    with pytest.raises(ValueError, match="not fit this network"):
        flowing("age").restore(state | {"parcels": state["parcels"][1:]})


@pytest.mark.parametrize(("quality", "rate"), [("age", 0), ("chemical", -1e-7), ("chemical", 1e-7)])
def test_a_year_in_a_slow_pipe_takes_bounded_memory(quality, rate):
    """100,000 parcels enter a pipe that takes 100 days to pass, and the tolerance lets none of them merge."""
    network = line(RESERVOIR, pipe(), 0, quality=quality, quality_step=300, quality_tolerance=0, bulk_reaction=rate)
    network.initial_quality[0] = 1
    transport, sizes = transport_of(network), []
    transport.flow[0] = transport.demand[1] = np.pi * 0.15**2 * 500 / (100 * DAY)
    for _ in range(365):
        transport.advance(DAY)
        sizes.append(len(transport.state()["parcels"]))
    expected = 1 + 100 * DAY if quality == "age" else np.exp(rate * 100 * DAY)
    assert max(sizes) <= 512 and transport.masses()["balanced"]
    assert transport.state()["quality"][1] == pytest.approx(expected, rel=1e-4)
