"""The pictures."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matrices import mesh

import flowsparse as fs
from flowsparse import plot
from flowsparse.datasets import make_city, sample_path
from flowsparse.water import read_inp

TOWN = read_inp(sample_path("town.inp"))


@pytest.fixture
def ax():
    return Figure().subplots()


def test_water_maps_show_the_values(ax):
    run = TOWN.simulate()
    assert np.array_equal(plot.water_map(TOWN, run, time=7200, ax=ax).collections[1].get_array(), run.pressure[2, :14])
    ax.clear()
    shown = plot.water_map(TOWN, run, "flow", file_units=True, ax=ax).collections[0].get_array()
    assert np.allclose(shown, np.sort(np.abs(run.flow[0])) * 1000)
    assert np.array_equal(plot.tank_levels(TOWN, run, ax=ax).lines[0].get_ydata(), run.head[:, 15] - 150)
    bare = TOWN.copy()
    bare.x = np.nan
    with pytest.raises(ValueError, match="no coordinates"):
        plot.water_map(bare, run, ax=ax)


def test_traffic_map_and_convergence(ax):
    result = fs.traffic.assign(make_city(5, 6))
    assert (
        plot.traffic_map(result, ax=ax).collections[0].get_array().max()
        == (result.flow / result.network.capacity).max()
    )
    assert plot.convergence(result, ax=ax).lines[0].get_ydata()[0] == result.gap_history[0]


def test_plots_name_a_wrong_argument(ax):
    for draw in plot.traffic_map, plot.convergence:
        with pytest.raises(TypeError, match="TrafficResult, not TrafficNetwork"):
            draw(make_city(5, 6), ax=ax)


def test_sparsity(ax):
    factor = fs.linalg.cholesky(mesh(6, 6))
    assert np.array_equal(plot.sparsity(factor, ax=ax).images[0].get_array() > 0, factor.L.toarray() != 0)
