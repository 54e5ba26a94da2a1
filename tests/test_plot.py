"""The pictures."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matrices import mesh

import flowsparse as fs
from flowsparse import plot
from flowsparse.datasets import make_city, make_water_network, sample_path
from flowsparse.water import read_inp

TOWN = read_inp(sample_path("town.inp"))
KINDS = "tank", "reservoir", "pump", "valve"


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


def labels(ax):
    return [bar.get_ylabel() for bar in ax.figure.axes[1:]]


def test_a_map_of_nodes_and_links_at_once_in_the_files_units(ax):
    network = TOWN.copy()
    network.options.quality, network.options.flow_units = "age", "GPM"
    run = network.simulate(quality=True)
    plot.water_map(network, run, "quality", link_color="unit_headloss", time=86400, file_units=True, ax=ax)
    assert np.allclose(ax.collections[0].get_array(), np.sort(run.unit_headloss[24]) * 1000)
    assert np.allclose(ax.collections[1].get_array(), run.quality[24, :14] / 3600)
    assert labels(ax) == ["unit headloss (ft/kft)", "age (h)"]
    with pytest.raises(ValueError, match="keep the link_quality"):
        plot.water_map(network, network.solve(), "link_quality", ax=ax)
    with pytest.raises(ValueError, match="color must be one of"):
        plot.water_map(network, run, "flow", link_color="velocity", ax=ax)


def test_a_map_has_age_in_hours(ax):
    network = TOWN.copy()
    network.options.quality = "age"
    run = network.simulate(quality=True)
    plot.water_map(network, run, "quality", time=86400, ax=ax)
    assert np.allclose(ax.collections[1].get_array(), run.quality[24, :14] / 3600) and labels(ax) == ["age (h)"]


def test_the_name_of_a_chemical_is_no_formula(ax):
    network = TOWN.copy()
    network.options.quality, network.options.chemical = "chemical", "$x^$"
    plot.water_map(network, network.simulate(quality=True), "quality", link_color="link_quality", ax=ax)
    ax.figure.draw_without_rendering()
    assert labels(ax) == [r"\$x^\$ (mg/L)"] * 2


def test_links_pass_through_their_vertices_and_tags_are_drawn(ax):
    network = TOWN.copy()
    network.vertices["1"] = [(100, 200), (300, 200)]
    network.node_tag[[1, 2]], network.link_tag[0] = "hydrant", r"$\old$"
    plot.water_map(network, None, "node_tag", link_color="link_tag", tags=True, ax=ax).figure.draw_without_rendering()
    assert ax.collections[0].get_segments()[0].tolist() == [[0, 0], [100, 200], [300, 200], [400, 50]]
    assert [tuple(text.xy) for text in ax.texts] == [(400, 50), (800, 350), (200, 200)]
    assert [text.get_text().strip() for text in ax.get_legend().texts] == [r"\$\old\$", "hydrant", *KINDS]
    with pytest.raises(ValueError, match="no link tags"):
        plot.water_map(TOWN, None, "link_tag", ax=ax)


def test_many_tags_are_written_once_and_share_a_colour(ax):
    network = make_water_network(8)
    network.node_tag[:] = [f"zone {k // 3}" for k in range(66)]
    plot.water_map(network, None, "node_tag", tags=True, ax=ax)
    assert len(ax.texts) == 22 and ax.get_legend().texts[19].get_text() == " other tags"


def test_a_fire_map_rings_the_hydrants_that_fall_short(ax):
    fire = TOWN.fire_flow(["farm", "works"], required_flow=0.03)
    plot.fire_map(TOWN, fire, file_units=True, ax=ax)
    assert np.allclose(ax.collections[1].get_array(), fire.flow * 1000) and labels(ax) == ["flow (LPS)"]
    assert ax.collections[3].get_offsets().tolist() == [[2450, -100]]
    with pytest.raises(ValueError, match="required_flow"):
        plot.fire_map(TOWN, TOWN.fire_flow(), "pressure_at_required", ax=ax)


def test_a_fire_map_shows_a_chosen_cap(ax):
    fire = TOWN.fire_flow(["farm", "market"], max_flow=0.1)
    assert fire.limit.tolist() == ["hydrant", "max_flow"]
    assert np.allclose(plot.fire_map(TOWN, fire, ax=ax).collections[1].get_array(), fire.flow)


def test_a_hydrant_on_a_source_does_not_set_the_scale(ax):
    network = TOWN.copy()
    network.add_junction("tap", elevation=-100)
    network.add_pipe("wide", network.node_ids[14], "tap", length=1, diameter=5, roughness=130)
    fire = network.fire_flow(["farm", "market", "tap"])
    network.x[-1] = network.y[-1] = 0
    assert fire.limit[2] == "max_flow"
    assert np.allclose(plot.fire_map(network, fire, ax=ax).collections[1].get_array(), fire.flow[[0, 1, 1]])


def test_traffic_map_and_convergence(ax):
    result = fs.traffic.assign(make_city(5, 6))
    assert (
        plot.traffic_map(result, ax=ax).collections[0].get_array().max()
        == (result.flow / result.network.capacity).max()
    )
    assert plot.convergence(result, ax=ax).lines[0].get_ydata()[0] == result.gap_history[0]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_a_map_names_its_file_time_and_symbols_and_tells_what_is_amiss(ax):
    plot.water_map(TOWN, TOWN.simulate(), time=7200, ax=ax)
    assert (ax.get_title(), legend(ax)) == ("town.inp at 2:00:00", [*KINDS])
    symbols = {item.get_label(): item.get_offsets().tolist() for item in ax.collections}
    assert (symbols["tank"], symbols["pump"], symbols["valve"]) == ([[2050, 1000]], [[-75, 0]], [[420, -250]])
    network = TOWN.copy()
    network.status[network.link_index("12")], network.x[network.node_index("farm")] = 0, np.nan
    ax.clear()
    plot.water_map(network, network.solve(), title="$x^$ \udcff", ax=ax).figure.draw_without_rendering()
    lost = "1 of 16 nodes have no coordinates", "1 of 19 links have no coordinates"
    assert ax.get_title().split("\n") == [r"\$x^\$ \udcff", *lost] and legend(ax) == ["cut off", *KINDS]
    ax.clear()
    assert plot.fire_map(TOWN, TOWN.fire_flow(time=3600), ax=ax).get_title() == "town.inp: fire flow at 1:00:00"


def test_roads_follow_their_geometry_on_its_right_and_degrees_keep_their_shape(ax):
    places = {"coordinates": {1: (10, 60), 2: (11, 60)}, "geometry": {0: [(10, 60), (10.5, 60.1), (11, 60)]}}
    network = fs.traffic.TrafficNetwork([1, 2], [2, 1], 1, 9, [[0, 5], [1, 0]], zone_ids=[1, 2], **places, crs=4326)
    west, east = plot.traffic_map(fs.traffic.assign(network), ax=ax).collections[0].get_segments()
    assert np.allclose(east, places["geometry"][0], atol=0.02) and east[1, 1] < 60.1 and np.all(west[:, 1] > 60)
    assert ax.get_aspect() == pytest.approx(2) and legend(ax) == ["zone"]
    with pytest.warns(fs.ConvergenceWarning):
        rough = fs.traffic.assign(make_city(5, 6), max_iter=0)
    assert plot.traffic_map(rough, ax=ax).get_title() == "not converged"


def test_plots_name_a_wrong_argument(ax):
    for draw in plot.traffic_map, plot.convergence:
        with pytest.raises(TypeError, match="TrafficResult, not TrafficNetwork"):
            draw(make_city(5, 6), ax=ax)


def test_sparsity(ax):
    factor = fs.linalg.cholesky(mesh(6, 6))
    assert np.array_equal(plot.sparsity(factor, ax=ax).images[0].get_array() > 0, factor.L.toarray() != 0)
