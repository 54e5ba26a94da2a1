import re
import sys

import numpy as np
import openmatrix
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowsparse as fs
from flowsparse.datasets import sample_path
from flowsparse.traffic import assign, read_gmns, read_tntp, read_tntp_flows, read_trips, write_flows

PATHS = [sample_path(f"city_{part}.tntp") for part in ("net", "trips")]
NET, TRIPS = (path.read_text() for path in PATHS)
EXPECTED = assign(read_tntp(*PATHS))
GMNS = {
    "node": "node_id,x_coord,y_coord,zone_id,node_type\n10,0,0,1,centroid\n20,1,0,1,\n30,2,0.5,2,\n",
    "link": "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,name\n"
    '1,10,20,true,500,30,900.5,2,"Rue Étroite, nord"\n2,20,30,false,1500,45,800,1,\n',
    "config": "dataset_name,long_length,speed\nx,meter,kph\n",
    "demand": "o_zone_id,d_zone_id,volume\n1,2,600.5\n1,2,100\n",
}


def tntp(folder, net=NET, trips=TRIPS, encoding="utf-8"):
    (folder / "net").write_bytes(net.encode(encoding))
    (folder / "trips").write_bytes(trips.encode(encoding))
    return read_tntp(folder / "net", folder / "trips")


def gmns(folder, change=str, encoding="utf-8", options=(), **texts):
    for name, text in (GMNS | texts).items():
        (folder / f"{name}.csv").write_bytes(change(text).encode(encoding))
    return read_gmns(folder, **dict(options))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "change",
    [str.lower, lambda t: t.replace("\n", "\t\r\n\r\n"), lambda t: t.replace(" ;", "").replace(" : ", ":") + "\x1a"],
)
def test_tntp_as_people_save_it(tmp_path, change, encoding):
    assert np.array_equal(assign(tntp(tmp_path, change(NET), change(TRIPS), encoding)).flow, EXPECTED.flow)


def test_tntp_weights_and_short_rows(tmp_path):
    network = tntp(tmp_path, "<TOLL FACTOR> 0.5\n" + NET.replace(" 0 0 1 ;", ""))
    assert network.toll_weight == 0.5 and read_tntp(tmp_path / "net", toll_weight=0).toll_weight == 0


@pytest.mark.parametrize(
    ("part", "old", "new", "message"),
    [
        ("net", "LINKS> 136", "LINKS> 137", "line 4: <NUMBER OF LINKS> is 137, but there are 136"),
        ("net", "NODES> 44", "NODES> 40", "line 2: .* the links join 44"),
        ("net", "ZONES> 8", "ZONES> 1e12", "line 1: .*max_zones"),
        ("net", "<NUMBER OF ZONES> 8", "", "no <NUMBER OF ZONES>"),
        ("net", "1 22 100000", "1 22 NaN", "line 9: the capacity is 'NaN'"),
        ("net", "1 22 100000", "1 22 -5", "line 9: the capacity is out of range"),
        ("net", "1 22 100000 0.1 0.5 0.15 4 0 0 1", "1 22 100000", "line 9: this row is cut short"),
        ("net", "1 22 1", "1 2.5 1", "line 9: .*not a whole number"),
        ("trips", "Origin 2", "Origin 9", "line 8: the network has no zone '9'"),
        ("trips", "Origin 1\n", "", "before any Origin"),
        ("trips", "FLOW> 1", "FLOW> 2", "line 2: .*the trips sum to"),
        ("trips", "Origin 3", "4 :\nOrigin 3", "line 11: this row is cut short"),
    ],
)
def test_tntp_faults(tmp_path, part, old, new, message):
    with pytest.raises(fs.FileFormatError, match=message):
        tntp(tmp_path, **{part: {"net": NET, "trips": TRIPS}[part].replace(old, new, 1)})


def semicolons(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "change",
    [
        str,
        str.upper,
        semicolons,
        lambda t: t.replace(",", "\t"),
        lambda t: (
            t.replace(",name", ',"name, local"')
            .replace("link_id,from", '"link_id",from')
            .replace("nord", "x" * 200_000)
        ),
        lambda t: t.replace("20,1,0,1,", "20,1,0,NA,NA"),
        lambda t: f"Étude 2030\n\n{t},,\n".replace("\n", "\r\n"),
    ],
)
def test_gmns_as_people_save_it(tmp_path, change, encoding):
    network = gmns(tmp_path, change, encoding)
    assert (network.tails.tolist(), network.link_ids.tolist()) == ([10, 20, 30], [1, 2, 2])
    assert network.free_flow_time == pytest.approx([1, 2, 2]) and network.capacity.tolist() == [1801, 800, 800]
    assert network.no_through.tolist() == [10] and assign(network).flow.tolist() == [700.5, 700.5, 0]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("link", "2,20,30", "2,20,31", r"link.csv, line 3: there is no node '31'"),
        ("link", "45,800,1,", "45", "line 3: this row has 6 cells"),
        ("link", "900.5", "900,5", "line 2: this row has 10 cells"),
        ("link", "1500,45", "1500,0", "line 3: .*positive free_speed"),
        ("link", "from_node_id", "from", "line 1: there is no column from_node_id, only link_id, from,"),
        ("node", "20,1,0", "10,1,0", "line 3: the node id '10' is empty or already used"),
        ("demand", "1,2,100", "1,3,100", "demand.csv, line 3: the network has no zone '3'"),
        ("demand", "1,2,600.5\n1,2,100\n", "", "no trips follow the header"),
        ("demand", "100", "-1", "line 3: the number of trips is negative"),
    ],
)
def test_gmns_faults(tmp_path, name, old, new, message):
    with pytest.raises(fs.FileFormatError, match=message):
        gmns(tmp_path, **{name: GMNS[name].replace(old, new)})


def test_gmns_keeps_the_fractions_of_optional_columns(tmp_path):
    header = "link_id,from_node_id,to_node_id,length,free_speed,capacity,lanes,toll,vdf_alpha,vdf_beta\n"
    config = "long_length,speed\nmile,mph\n"
    network = gmns(
        tmp_path, link=header + "1,10,30,0.75,30,1000,1.5,0.25,0.5,2.5\n", config=config, options={"toll_weight": 1}
    )
    read = [network.length, network.capacity, network.toll, network.alpha, network.power, network.free_flow_time]
    assert np.concatenate(read) == pytest.approx([0.75, 1500, 0.25, 0.5, 2.5, 1.5])


def test_a_city_has_one_equilibrium_in_gmns_and_in_tntp(tmp_path):
    city = read_tntp(*PATHS)
    ends, trips = (city.tails, city.heads), city.trips.tocoo()
    closed = [(id, id, "centroid") for id in city.zone_ids]
    others = [(id, "", "") for id in np.setdiff1d(city.node_ids, city.zone_ids)]
    laws = city.free_flow_time, city.capacity, city.alpha, city.power
    rows = {
        "node": [("node_id,zone_id,node_type",), *closed, *others],
        "link": [
            ("link_id,from_node_id,to_node_id,vdf_fftt,capacity,vdf_alpha,vdf_beta",),
            *zip(range(len(city.tails)), *ends, *laws, strict=True),
        ],
        "demand": [
            ("o_zone_id,d_zone_id,volume",),
            *zip(city.zone_ids[trips.row], city.zone_ids[trips.col], trips.data, strict=True),
        ],
    }
    texts = {name: "".join(",".join(map(str, row)) + "\n" for row in table) for name, table in rows.items()}
    assert assign(gmns(tmp_path, **texts)).flow == pytest.approx(EXPECTED.flow, abs=0.01)


def test_a_thousands_mark_is_not_taken_for_a_decimal_one(tmp_path):
    with pytest.raises(fs.FileFormatError, match="line 2: the capacity has a point"):
        gmns(tmp_path, link="from_node_id;to_node_id;vdf_fftt;capacity\n10;30;1,5;1.800\n")
    assert gmns(tmp_path, link="from_node_id;to_node_id;vdf_fftt;capacity\n10;30;1,5;1800.5\n").capacity == 1800.5


def test_a_zone_may_be_called_na(tmp_path):
    (tmp_path / "trips.csv").write_text("o,d,trips\nNA,EU,5\n")
    network = fs.traffic.TrafficNetwork(["NA"], ["EU"], 1, 1, zone_ids=["EU", "NA"])
    assert read_trips(tmp_path / "trips.csv", network)[1, 0] == 5


def test_a_column_of_trips_may_have_blanks_in_its_name(tmp_path):
    (tmp_path / "peaks.csv").write_text("origin,destination,AM Peak,PM Peak\n1,2,5,7\n")
    assert read_trips(tmp_path / "peaks.csv", gmns(tmp_path), matrix="PM Peak").sum() == 7


def test_gmns_with_footpaths_blank_capacities_and_trips_between_nodes(tmp_path):
    link = "link_id,from_node_id,to_node_id,vdf_fftt,capacity,lanes,allowed_uses,vdf_toll,facility_type\n"
    link += 'a,10,30,,,,"WALK, BIKE",,\nb,10,30,1,0,0,,,\nc,10,30,2,,2,auto;bike,3,\nd,10,30,,,,,,SIDEWALK\n'
    options = {"default_capacity": 900, "zones": "node_id", "toll_weight": 0}
    with pytest.warns(UserWarning, match="line 2: .* left out \\(3 rows from here on"):
        network = gmns(tmp_path, options=options, link=link, demand="o,d,trips\n10,30,5\n")
    assert (network.link_ids.tolist(), network.capacity, network.toll, assign(network).flow) == (["c"], 1800, 3, 5)


def test_gmns_lengths_in_the_wrong_unit_warn(tmp_path):
    with pytest.warns(UserWarning, match="a typical link takes 1,500 minutes"):
        gmns(tmp_path, config="long_length,speed\nmile,mph\n")


def test_tntp_with_other_columns_and_other_zones(tmp_path):
    heading = "~ from to capacity (per lane) length time alpha beta speed critical speed lanes\n"
    net = f"<NUMBER OF ZONES> 3\n<TOLL FACTOR> 1\n{heading}70 80 9 1 1 1 4 50 40 2\n80 90 0 1 0 1 4 50 40 2"
    with pytest.warns(UserWarning, match="(?s)per lane.*line 5: .*free to all.*no toll.*nodes that have trips"):
        network = tntp(tmp_path, net, "<NUMBER OF ZONES> 5\nOrigin 70\n90 : 6;")
    assert network.zone_ids.tolist() == [70, 90] and not network.toll.any() and assign(network).flow.tolist() == [6, 6]


def test_gmns_without_units_warns(tmp_path):
    with pytest.warns(UserWarning, match="does not give the units"):
        gmns(tmp_path, config="dataset_name\nx\n")


def test_omx(tmp_path, monkeypatch):
    network, path = read_tntp(*PATHS), tmp_path / "trips.omx"
    with openmatrix.open_file(str(path), "w") as file:
        file["am"], file["pm"] = network.trips.toarray()[::-1, ::-1], np.eye(8)
        file.create_mapping("taz", network.zone_ids[::-1])
    assert np.array_equal(read_trips(path, network, matrix="am").toarray(), network.trips.toarray())
    with pytest.raises(fs.FileFormatError, match="am, pm"):
        read_trips(path, network)
    monkeypatch.setitem(sys.modules, "openmatrix", None)
    with pytest.raises(ImportError, match="extra 'omx'"):
        read_trips(path, network)


def test_flows_are_written_and_inputs_are_not(tmp_path):
    result = assign(tntp(tmp_path))
    for name in "flows.tntp", "flows.csv":
        write_flows(result, tmp_path / name)
    assert np.array_equal(read_tntp_flows(tmp_path / "flows.tntp", result.network), result.flow)
    assert read_tntp_flows(tmp_path / "flows.csv", result.network) == pytest.approx(result.flow)
    assert pd.read_csv(tmp_path / "flows.csv")["flow"].to_numpy() == pytest.approx(result.flow)
    with pytest.raises(ValueError, match="never overwritten"):
        write_flows(result, tmp_path / "trips")


JUNK = ["", "0", "-1", "1e308", "1e-308", "nan", "99999999999999999999", '"', ";", ",", "\n", "Origin", "<", "~", "é"]


@settings(max_examples=300)
@given(st.sampled_from(["net", "trips", *GMNS]), st.integers(0, 10**6), st.sampled_from(JUNK))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_files_are_refused_or_run(tmp_path, name, place, junk):
    words = re.split(r"([\s,]+)", (GMNS | {"net": NET, "trips": TRIPS})[name])
    words[place * 7919 % len(words)] = junk
    try:
        network = (gmns if name in GMNS else tntp)(tmp_path, **{name: "".join(words)})
        assert np.isfinite(assign(network, unreachable="drop", max_iter=5).flow).all()
    except (fs.FileFormatError, OverflowError) as error:
        assert str(error)
