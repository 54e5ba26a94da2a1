"""The geometry and the coordinate system of a GMNS folder. None of their faults may warn, or stop an assignment."""

import pickle

import pytest

from flowsparse.traffic import TrafficNetwork, assign, read_gmns, write_flows

NODES = "node_id,zone_id,x_coord,y_coord\n1,1,0,0\n2,2,4,0\n"
BENT = [[0, 0], [1, 2], [4, 0]]


@pytest.fixture
def read(tmp_path):
    def read(columns, *rows, node=NODES, **more):
        link = f"link_id,from_node_id,to_node_id,vdf_fftt,vdf_alpha,{columns}\n"
        link += "".join(f"{k},1,2,1,0,{row}\n" for k, row in enumerate(rows))
        for name, text in {"node": node, "link": link, "demand": "o_zone_id,d_zone_id,volume\n1,2,5\n", **more}.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return read_gmns(tmp_path)

    return read


def lines(network):
    return {k: points.tolist() for k, points in network.geometry.items()}


@pytest.mark.parametrize(
    "text",
    [
        "LINESTRING (0 0, 1 2, 4 0)",
        "linestring(4 0,1e0 2.,0 0)",
        "SRID=3857;LINESTRING Z (0 0 9, 1 2 9, 4 0 9)",
        "MULTILINESTRING ((0 0, 1 2, 4 0))",
    ],
)
def test_a_line_runs_from_tail_to_head_in_each_direction(read, text):
    network = read("directed,geometry", "1,", f'0,"{text}"')
    assert lines(network) == {1: BENT, 2: BENT[::-1]} and "geometry" not in network.assumptions


def test_rows_that_are_left_out_take_their_lines_with_them(read):
    with pytest.warns(UserWarning, match="left out"):
        network = read("lanes,geometry", '0,"LINESTRING (0 0, 4 0)"', '1,"LINESTRING (0 0, 1 2, 4 0)"')
    assert lines(network) == {0: BENT}


def test_geometry_csv_is_an_input_and_dir_flag_decides_without_nodes(read, tmp_path):
    shared = 'geometry_id,geometry\ng,"LINESTRING (0 0, 1 2, 4 0)"\na row,that,is broken\n'
    network = read("geometry_id,dir_flag", "g,1", "g,-1", node="node_id,zone_id\n1,1\n2,2\n", geometry=shared)
    assert lines(network) == {0: BENT, 1: BENT[::-1]}
    with pytest.raises(ValueError, match="never overwritten"):
        write_flows(assign(network), tmp_path / "geometry.csv")


@pytest.mark.parametrize(
    "text",
    [
        "POINT (0 0)",
        "LINESTRING EMPTY",
        "LINESTRING (0 0)",
        "LINESTRING (0 0, 4)",
        "LINESTRING (0, 4)",
        "0102000000",
        "LINESTRING (0 0, 1 nan, 4 0)",
        "LINESTRING (0 0, 1e308 1e308)",
        "LINESTRING (500 0, 504 0)",
        "LINESTRING (0 0, 1",
    ],
)
def test_a_line_that_cannot_be_used_is_noted(read, text):
    network = read("geometry", f'"{text}"', '"LINESTRING (0 0, 1 2, 4 0)"')
    assert lines(network) == {1: BENT} and "that of 1 rows" in network.assumptions["geometry"]


@pytest.mark.parametrize(("text", "crs"), [("3735", "EPSG:3735"), ("+proj=utm +ellps=GRS80",) * 2, ("", None)])
def test_the_crs_is_that_of_config_csv(read, text, crs):
    assert read("name", "", config=f"currency,crs\nEUR,{text}\n").crs == crs


def test_openstreetmap_is_in_degrees_unless_it_was_projected(read):
    assert read("osm_way_id", "7").crs == "EPSG:4326"
    assert read("osm_way_id", "7", node=NODES.replace(",4,", ",400,")).crs is None


def test_pickles_keep_them_and_format_2_keeps_its_turns(read):
    network = read("directed,geometry", '0,"LINESTRING (0 0, 1 2, 4 0)"', config="crs\n3735\n")
    network.set_turns([0], [1], 3)
    kept = pickle.loads(pickle.dumps(assign(network))).network
    assert (lines(kept), kept.crs) == (lines(network), "EPSG:3735")
    state = {name: value for name, value in network.__getstate__().items() if name not in ("geometry", "crs")}
    old = object.__new__(TrafficNetwork)
    old.__setstate__(state | {"format_version": 2})
    assert (old.geometry, old.crs, old.turns.penalty.tolist()) == ({}, None, [3])
