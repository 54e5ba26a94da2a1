"""A period taken in pieces, beside `simulate`."""

import pickle
import signal
from pathlib import Path

import numpy as np
import pytest
from hydraulics import crowded_network, line, pipe, valve
from random_files import RandomFile

from flowsparse import ConvergenceWarning
from flowsparse.datasets import make_water_network
from flowsparse.water import Condition, Control, LinkStatus, Rule, WaterNetwork, read_inp

HOUR, ALL = 3600, {"energy": True, "quality": True}
SCHEMES = pytest.mark.parametrize("tanks", ["explicit", "implicit"])


@pytest.fixture(params=range(12))
def network(request, tmp_path):
    (tmp_path / "in.inp").write_text(RandomFile(request.param).text())
    network = crowded_network(request.param) if request.param % 2 else read_inp(tmp_path / "in.inp")
    network.options.quality, network.options.bulk_reaction = ["age", "chemical", "chemical"][request.param % 3], -1e-4
    network.initial_quality = network.node_kind == "reservoir"
    return network


def assert_same(run, expected):
    for name in "head", "flow", "demand", "leakage", "link_status", "times", "n_steps", "n_iter", "success":
        assert np.array_equal(getattr(run, name), getattr(expected, name), equal_nan=True), name
    assert list(map(str, run.warnings)) == list(map(str, expected.warnings))
    assert vars(run.balance) == vars(expected.balance) and run.changes.frame().equals(expected.changes.frame())
    assert run.success and np.array_equal(run.quality, expected.quality)
    assert np.array_equal(run.link_quality, expected.link_quality)
    assert vars(run.mass_balance) == vars(expected.mass_balance)
    assert run.energy.frame().equals(expected.energy.frame())


@SCHEMES
def test_left_alone_it_equals_simulate(network, tanks):
    run, expected = network.stepper(tanks=tanks, **ALL), network.simulate(tanks=tanks, **ALL)
    network.roughness *= 1.1
    while not run.done:
        if run.advance() in expected.times:
            assert np.array_equal(run.state.head, expected.head[run.time // HOUR], equal_nan=True)
            assert np.array_equal(run.state.quality, expected.quality[run.time // HOUR])
    assert_same(run.result(), expected)


@SCHEMES
def test_looking_copying_and_pickling_change_nothing(network, tanks):
    run, rng = network.stepper(tanks=tanks, **ALL), np.random.default_rng(0)
    while not run.done:
        until = min(run.time + rng.integers(1, 2500), network.options.duration)
        assert run.advance(until) == until == run.state.times and len(run.result().times) == until // HOUR + 1
        run = [run, run.copy(), pickle.loads(pickle.dumps(run))][rng.integers(3)]
    assert_same(run.result(), network.simulate(tanks=tanks, **ALL))


def test_between_steps_the_state_is_that_of_a_run_that_ends_there(network):
    run = network.stepper()
    run.advance(HOUR + 1000)
    short = network.stepper(duration=HOUR + 1000)
    while not short.done:
        short.advance()
    assert np.array_equal(run.state.head, short.state.head, equal_nan=True)


def town(**options):
    network = line(("head", 50), pipe(), 0.01, pipe(), 0, valve("PRV", 30), 0.01, duration=4 * HOUR, **options)
    network.add_tank("T", elevation=40, initial_level=5, max_level=20, diameter=20)
    network.add_pipe("riser", "2", "T", **pipe(diameter=0.15))
    network.add_pipe("twin", "1", "2", **pipe(diameter=0.2))
    network.add_junction("hill", elevation=60, demand=1e-3, emitter=1e-4)
    network.add_pipe("up", "1", "hill", **pipe())
    network.add_pump("pump", "0", "2", curve=[(0.02, 5)], status=LinkStatus.CLOSED)
    return network


@SCHEMES
@pytest.mark.parametrize("pressure_driven", [False, True])
def test_changes_act_as_timed_controls_do(tanks, pressure_driven):
    network = town(pressure_driven=pressure_driven)
    orders = [(0, "pump", 1.2), (1000, "L1", "closed"), (HOUR, "L2", 20.0), (HOUR, "twin", "closed")]
    orders += [(9000, "L1", "open"), (9000, "L2", "open"), (12000, "L2", "active")]
    run = network.stepper(tanks=tanks, level_tol=1e-4)
    for time, link, action in orders:
        run.advance(time)
        (run.set_status if isinstance(action, str) else run.set_setting)(link, action)
        run = pickle.loads(pickle.dumps(run))
    run.advance(4 * HOUR)
    network.controls = [Control(link, action, time=time) for time, link, action in orders]
    result, expected = run.result(), network.simulate(tanks=tanks, level_tol=1e-4)
    assert result.head == pytest.approx(expected.head, abs=1e-4) and result.flow == pytest.approx(
        expected.flow, abs=1e-6
    )
    assert list(map(str, result.warnings)) == list(map(str, expected.warnings))
    user = result.changes.cause == "user"
    assert sorted(zip(result.changes.times[user], result.changes.link_ids[user], strict=True)) == sorted(
        order[:2] for order in orders
    )


@pytest.mark.parametrize("pressure_driven", [False, True])
def test_a_demand_acts_as_a_pattern_does(pressure_driven):
    network = town(pressure_driven=pressure_driven, required_pressure=60.0)
    network.rules.append(Rule("busy", [Condition(None, "demand", ">", 0.04)], [("pump", "open")], [("pump", "closed")]))
    run = network.stepper()
    for time, demand in (HOUR, 0.03), (3 * HOUR, None):
        run.advance(time)
        run.set_demand("2", demand)
    run.advance(4 * HOUR)
    network.patterns["fire"] = [0, 1, 1, 0, 0]
    network.add_demand("2", 0.03, pattern="fire")
    expected = network.simulate()
    assert run.result().flow == pytest.approx(expected.flow, abs=1e-8) and expected.flow[2, -1] > 0


def test_a_copy_goes_its_own_way():
    run = town().stepper()
    run.advance(5000)
    other = run.copy()
    other.set_status("riser", LinkStatus.CLOSED)
    other.set_status("twin", "closed")
    for each in other, run:
        each.advance(4 * HOUR)
    assert np.array_equal(run.result().head, town().simulate().head)
    assert other.state.head[4] < run.state.head[4] and other.state.flow[4] == 0 != run.state.flow[4]


def test_what_cannot_be_done_is_said():
    run = town().stepper()
    run.advance(10)
    for call, cause in [
        (lambda: run.advance(5), "from the present 10 s"),
        (lambda: run.advance(5 * HOUR), "to the end"),
        (lambda: run.advance(10.5), "whole number"),
        (lambda: run.set_status("none", "open"), "no link"),
        (lambda: run.set_status("L0", 0), "must be"),
        (lambda: run.set_status("L0", "active"), "no setting"),
        (lambda: run.set_setting("L0", 1), "no setting"),
        (lambda: run.set_setting("pump", -1), "cannot be set"),
        (lambda: run.set_setting("pump", np.nan), "must be"),
        (lambda: run.set_demand("T", 1), "not a junction"),
        (lambda: run.set_demand("1", np.inf), "finite"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
    run.advance(4 * HOUR)
    with pytest.raises(ValueError, match="ended at 4:00"):
        run.advance()


def test_a_failure_ends_the_run():
    network = town()
    network.controls = [Control("L2", 20 + k, time=60 * k) for k in range(9)]
    run = network.stepper(max_steps=5)
    with pytest.warns(ConvergenceWarning, match="max_steps"):
        assert run.advance(HOUR) == 300
    assert run.done and not run.result().success
    with pytest.raises(ValueError, match="failed"):
        run.set_status("L0", "closed")


def test_an_order_counts_though_a_look_showed_it_as_already_obeyed():
    network = line(("head", 50), pipe(), 0.01, duration=2 * HOUR)
    network.add_tank("tank", elevation=20, initial_level=3, max_level=9, diameter=50)
    network.add_pipe("inlet", "1", "tank", **pipe())
    network.controls.append(Control("inlet", "open", node="tank", below=8))
    run = network.stepper()
    run.set_status("inlet", "closed")
    run.advance(900)
    run.set_status("inlet", "open")
    run.advance(HOUR)
    assert run.result().changes.times.tolist() == [0, 900] and run.state.pressure[-1] > 3.1


@pytest.mark.skipif(not hasattr(signal, "SIGALRM"), reason="needs an alarm")
@pytest.mark.parametrize("stride", [10**7, 1000])
def test_a_run_goes_on_after_an_interrupt_as_if_there_had_been_none(stride):
    network, end = make_water_network(20), 60 * 86400
    options = {"duration": end, "nodes": ["J7", "tank"], "quantities": ["head"]}
    stepper, previous = network.stepper(**options), signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.001)
            while not stepper.done:
                stepper.advance(min(stepper.time + stride, end))
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    stepper.advance(end)
    assert np.array_equal(stepper.result().head, network.simulate(**options).head)


def test_a_run_without_links_can_be_copied():
    network = WaterNetwork()
    network.add_reservoir("lake", head=5)
    stepper = network.stepper(duration=7200)
    stepper.advance(100)
    assert stepper.copy().state.head.tolist() == [5]


@pytest.mark.parametrize("tanks", ["explicit", "implicit"])
def test_a_stepper_of_format_1_goes_on_to_the_result_that_it_had(tanks):
    """It was stored between two steps, with a pipe closed, a demand held, quality and energy."""
    run, expected = pickle.loads((Path(__file__).parent.parent / "stored" / "steppers_1.pickle").read_bytes())[tanks]
    assert run.time == 18100 and run.state.flow[run.state.link_ids.index("9")] == 0
    run.advance(12 * 3600)
    result = run.result()
    assert result.success and result.changes.frame().equals(expected.changes.frame())
    for name in "head", "flow":
        assert getattr(result, name) == pytest.approx(getattr(expected, name), rel=1e-6, abs=1e-9)
    # The version that stored it did not limit the slopes of age, which moves an age by a small part of a 360 s step.
    assert np.array_equal(result.quality[:6], expected.quality[:6])
    assert result.quality == pytest.approx(expected.quality, rel=2e-3)
    assert result.energy.used == pytest.approx(expected.energy.used)
    assert vars(result.balance) == pytest.approx(vars(expected.balance))
