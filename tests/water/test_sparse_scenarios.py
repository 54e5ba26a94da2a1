"""Scenarios that name only what they change, beside the same ones as whole arrays."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from flowsparse.datasets import sample_path
from flowsparse.water import read_inp

TOWN = read_inp(sample_path("town.inp"))
BASES = {"demand": TOWN.demand_at(0), "demand_factor": np.ones(len(TOWN.node_ids))}


@pytest.mark.parametrize("name", ["demand", "demand_factor", "diameter", "roughness", "status"])
def test_both_forms_equal_the_whole_array(name):
    base, rng = BASES[name] if name in BASES else getattr(TOWN, name), np.random.default_rng(0)
    ids = TOWN.node_ids if name in BASES else TOWN.link_ids
    for places in np.array([rng.choice(14, 2, replace=False) for _ in range(40)]), np.tile([7, 3], (40, 1)):
        values = rng.integers(2, size=(40, 2)) if name == "status" else base[places] * rng.uniform(0.5, 2, (40, 2))
        whole = np.tile(base, (40, 1))
        np.put_along_axis(whole, places, values, axis=1)
        given = {ids[7]: values[:, 0], ids[3]: values[:, 1]} if (places == places[0]).all() else (places, values)
        with ThreadPoolExecutor(2) as pool:
            batch = TOWN.solve_many(**{name: given}, links=["8", "4", "8"], executor=pool)
        expected = TOWN.solve_many(**{name: whole}, links=["8", "4", "8"])
        assert batch.success.all() and np.array_equal(batch.head, expected.head, equal_nan=True)
        assert np.array_equal(batch.velocity, expected.velocity) and str(batch.warnings) == str(expected.warnings)


def test_sources_by_id_and_values_out_of_range():
    batch = TOWN.solve_many(source_head={"hill": [152, 154, 190]}, nodes=["river", "hill"])
    assert batch.head[:2].tolist() == [[TOWN.elevation[14], 152], [TOWN.elevation[14], 154]]
    assert batch.message == ["verified", "verified", "ValueError: the source_head of hill cannot be 190.0"]


def test_no_whole_array_is_made():
    n = 50_000
    tracemalloc.start()
    batch = TOWN.solve_many(roughness={"4": np.linspace(80, 140, n)}, nodes=[], links=[], quantities=[])
    size, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # A summary of each run is held meanwhile; a row of roughnesses would double that.
    assert batch.success.all() and peak - size < 1.6 * n * 8 * len(TOWN.link_ids)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"diameter": {"none": [1]}}, "no link 'none'"),
        ({"diameter": {"4": [1], "5": [1, 2]}}, "one value for every scenario"),
        ({"diameter": {}}, "one or more ids"),
        ({"diameter": {"4": ["wide"]}}, "must be numbers"),
        ({"diameter": ([[0.5]], [[1]])}, "must be integers"),
        ({"diameter": ([[1], [-1]], [[1], [1]])}, "in scenario 1"),
        ({"diameter": ([[2, 2]], [[1, 1]])}, "must differ"),
        ({"source_head": {"mill": [1]}}, "is a junction"),
    ],
)
def test_what_is_wrong_is_said(change, cause):
    with pytest.raises(ValueError, match=cause):
        TOWN.solve_many(**change)
