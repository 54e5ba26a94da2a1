"""What is written opens in EPANET and in WNTR with the same results, or else `write_inp` tells why not."""

import io
import pickle
import warnings

import numpy as np
import pytest
from hydraulics import assert_same, epanet, epanet_quality_data
from hypothesis import given, settings
from hypothesis import strategies as st

import flowsparse as fs
from flowsparse.datasets import sample_path
from flowsparse.water import WaterNetwork, read_inp, write_inp

TOWN = sample_path("town.inp").read_text().replace("[END]", "").replace("DURATION 48", "DURATION 6")
SPUR = "[JUNCTIONS]\na 100\nb 100\n[PIPES]\nin market a 50 150 100\nout b mill 50 150 100\n[VALVES]\nv a b 100 "
TANK = "[TANKS]\nt 145 {}\n[PIPES]\nfeed green t 900 50 100\n"
PUMP = "[PUMPS]\nu river works {}\n[CURVES]\nm 10 58\n"
RULE = "[RULES]\nRULE {}\nIF {}\nTHEN LINK {}\n"
SHUT = "9 STATUS IS CLOSED"
# At most one of each group goes into a network. Each has the programs that are warned of, by their initials.
GROUPS = [
    {SPUR + "PSV 54 2": "", SPUR + "FCV 3 1": "", SPUR + "TCV 40": "", SPUR + "PCV 35 3": "W"},
    {
        TANK.format("1 0 3 5 0 * YES"): "",
        TANK.format("1 0 3 5 0 vol") + "[CURVES]\nvol 0 0\nvol 8 400": "",
        TANK.format("5 0 0 0"): "W",
        TANK.format("1 0 3 5 -1"): "E",
        "[JUNCTIONS]\nalone 0": "E",
    },
    {
        PUMP.format("HEAD m SPEED 0.97"): "",
        PUMP.format("HEAD m PATTERN s") + "[PATTERNS]\ns 1 0 1.1": "",
        PUMP.format("HEAD m") + "[STATUS]\nu 0\n" + RULE.format("go", "SYSTEM TIME >= 1", "u STATUS IS OPEN"): "",
        PUMP.format("POWER 3"): "E",
    },
    {
        "[PATTERNS]\n1 2 3\n[OPTIONS]\nPATTERN absent\n[DEMANDS]\nmill 2 ;flats\nmill 1 1": "",
        "[PATTERNS]\n1 1.2 0.8\n[DEMANDS]\nmill 2": "",
        "[EMITTERS]\nmill 0.3\n[OPTIONS]\nEMITTER EXPONENT 0.8": "",
        "[OPTIONS]\nDEMAND MODEL PDA\nMINIMUM PRESSURE 5": "",
        "[OPTIONS]\nDEMAND MODEL PDA\nMINIMUM PRESSURE -5\nREQUIRED PRESSURE 20": "E",
        "[LEAKAGE]\n2 8 0.1": "W",
    },
    {
        "[CONTROLS]\nLINK 9 0 AT TIME 1:05\nLINK 9 1 AT TIME 4:06:00.1": "",
        "[CONTROLS]\nLINK low_quarter 25 AT CLOCKTIME 4:06 PM\n[TIMES]\nSTART CLOCKTIME 12:30 PM": "",
        "[CONTROLS]\nLINK 9 CLOSED AT CLOCKTIME 0:01:55.5": "W",
        "[CONTROLS]\nLINK 9 CLOSED AT TIME 1 DISABLED": "W",
        "[CONTROLS]\nLINK 9 CLOSED IF NODE river BELOW -1": "EW",
        "[CONTROLS]\nLINK 9 CLOSED IF NODE mill BELOW 99 DISABLED": "EW",
    },
    {
        RULE.format("r", "SYSTEM TIME > 1:10\nAND TANK hill LEVEL > 1", "low_quarter SETTING IS 20\nPRIO 2"): "",
        RULE.format("r", "SYSTEM CLOCKTIME <> 2 AM\nOR LINK 5 FLOW > 900", "7 SETTING IS 0"): "",
        RULE.format("r", "SYSTEM DEMAND > 1", SHUT): "W",
        RULE.format("r", "TANK hill FILLTIME > 1", SHUT): "W",
        RULE.format("or", "SYSTEM TIME > 1", SHUT): "W",
        RULE.format("r", "SYSTEM TIME > 1", SHUT) + "DISABLED": "W",
        RULE.format("r", "SYSTEM TIME > 1", "low_quarter SETTING IS -1"): "E",
    },
    {
        "[OPTIONS]\nTRIAL 50\nSEGMENTS 9\nUNBA CONTINUE 10\n[TIMES]\nQUAL TIME 5 MIN\nSTAT AVERAGE\n[ROUGHNESS]\n;": "",
        "[OPTIONS]\nHTOL 0.0005": "W",
        "[OPTIONS]\nPRESSURE FEET": "W",
        "[OPTIONS]\nBACKFLOW ALLOWED NO": "W",
        "[OPTIONS]\nSPECIFIC GRAVITY 1.1": "W",
        "[OPTIONS]\nQUALITY Chemical TIME": "",
        "[OPTIONS]\nQUALITY Microbes CFU/L": "W",
        "[REPORT]\nFILE out.txt": "W",
        "[REPORT]\nNODES mill gone\nLINKS gone": "",
        "[VERTICES]\ngone 1 2\n3 1 2\n3 4 5\n[TAGS]\nNODE mill old\nLINK 3 lined": "",
        '[TAGS]\nLINK 3 "cast iron"': "EW",
        f"[DEMANDS]\nmill 1 ;{'long ' * 300}": "E",
    },
    {
        "[OPTIONS]\nQUALITY AGE\n[QUALITY]\na z 2\n[MIXING]\nhill 2COMP": "",
        "[OPTIONS]\nQUALITY TRACE hill\nTOLERANCE 1\n[MIXING]\nhill FIFO": "",
        "[REACTIONS]\nGLOB BULK -1\nWALL 1 5 -0.5\nORDER WALL 0\nTANK hill -2\n[SOURCES]\nriver 2 homes": "",
        "[ENERGY]\nPUMP intake PRICE 0.25\nPUMP intake EFFI intake\nGLOB PATT shops\nDEMAND CHARGE 4": "",
        "[SOURCES]\nmill MASS 60": "W",
        "[REACTIONS]\nORDER BULK 1.5": "W",
        "[ENERGY]\nGLOBAL PRICE -0.1": "E",
    },
]
PLAIN = [[text for text, warned in group.items() if not warned] for group in GROUPS]


def parse(*extras):
    return read_inp(io.StringIO("\n".join([TOWN, *extras])))


def write(network, path, **options):
    """The initials of the programs that are warned of."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        write_inp(network, path, **options)
    return "".join(str(warning.message).partition("is written, but ")[2][0] for warning in caught)


def in_wntr(path):
    wntr = pytest.importorskip("wntr")
    return wntr.network.read_inpfile(str(path))


def check_exchange(network, folder):
    warned, head = write(network, folder / "ours.inp"), network.simulate().head
    assert by_id(read_inp(folder / "ours.inp"), network) == pytest.approx(head, abs=1e-5, nan_ok=True)
    if "E" not in warned:
        run = epanet(folder / "ours.inp", network, period=True)
        # It stops at a step that it cannot balance, as with the PSV at half the demand.
        balanced = slice(None if run.converged else len(run.head) - 1)
        assert run.head[balanced] == pytest.approx(head[balanced], abs=0.02)
    if "W" not in warned:
        with warnings.catch_warnings(action="ignore"):
            pytest.importorskip("wntr").network.write_inpfile(in_wntr(folder / "ours.inp"), str(folder / "theirs.inp"))
        assert by_id(read_inp(folder / "theirs.inp"), network) == pytest.approx(head, abs=0.02, nan_ok=True)
    # WNTR rounds the limits of pressure, at times to what EPANET refuses.
    if not warned and not network.options.pressure_driven:
        ours, theirs = (epanet_quality_data(folder / name, network) for name in ("ours.inp", "theirs.inp"))
        # WNTR writes few digits, and a step of its own.
        assert_same(theirs | {"step": 0}, ours | {"step": 0}, rtol=1e-4, atol=1e-4)
    return warned


def by_id(other, network):
    return other.simulate().head[:, [other.node_index(id) for id in network.node_ids]]


@pytest.mark.parametrize(("extra", "warned"), [pair for group in GROUPS for pair in group.items()], ids=lambda _: "")
def test_each_feature_is_exchanged_or_warned_of(tmp_path, extra, warned):
    assert check_exchange(parse(extra), tmp_path) == warned


@settings(max_examples=25)
@given(
    st.tuples(*(st.sampled_from(["", *plain]) for plain in PLAIN)),
    st.sampled_from(["CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS"]),
    st.sampled_from([("H-W", 120), ("D-W", 2e-4), ("C-M", 0.011)]),
    st.floats(0.5, 1.2),
)
def test_any_mixture_is_exchanged_or_warned_of(tmp_path, extras, units, friction, factor):
    network = parse(*extras)
    network.options.flow_units = units
    network.options.headloss, network.roughness = friction
    network.base_demand *= factor
    assert check_exchange(network, tmp_path) == "W" * (units == "CMS")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("start", [0, 1800, 43200, 45000, 86399])
def test_wntr_reads_the_times_that_are_meant(tmp_path, start):
    network = parse("[CONTROLS]\nLINK 9 CLOSED AT CLOCKTIME 4:06:00.1", RULE.format("r", "SYSTEM TIME > 1", SHUT))
    network.options.start_clock_time = start
    write_inp(network, tmp_path / "out.inp")
    model = in_wntr(tmp_path / "out.inp")
    assert (model.options.time.start_clocktime, model.options.time.rule_timestep) == (start, 180)
    assert "4:06:00" in " ".join(str(control) for _, control in model.controls())


def test_a_smooth_pipe_is_warned_of(tmp_path):
    network = parse()
    network.options.headloss, network.roughness = "D-W", 0
    assert write(network, tmp_path / "out.inp") == "EW"


@pytest.mark.filterwarnings("ignore:.*read as Latin-1")
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("id", "encoding"),
    [("é" * 31, "cp1252"), ("第二水厂出水口", "gbk"), ("храм", "cp1251"), ("水道、ソ", "cp932"), ("a\xa0à", "utf-8")],
)
def test_ids_come_back_as_the_same_bytes(tmp_path, id, encoding, named):
    network = read_inp(io.BytesIO(TOWN.replace("church", id).encode(encoding)), encoding=encoding if named else None)
    assert write(pickle.loads(pickle.dumps(network)), tmp_path / "out.inp") == "W"
    assert f"\n{id}  ".encode(encoding) in (tmp_path / "out.inp").read_bytes()


def test_choosing_an_encoding(tmp_path):
    path, text = tmp_path / "out.inp", TOWN.replace("church", "église")
    assert not write(read_inp(io.BytesIO(text.encode("utf-16"))), path) and "église".encode() in path.read_bytes()
    network = read_inp(io.BytesIO(text.encode("cp1252")))
    assert not write(network, path, encoding="utf-8") and "église".encode() in path.read_bytes()
    assert write(network, path, encoding="utf-16") == "EW"
    for encoding, cause in ("ascii", "ascii has no 'é'"), ("runes", "not known"):
        with pytest.raises(ValueError, match=cause):
            write_inp(network, path, encoding=encoding)
    network.title = "храм"
    with pytest.warns(UserWarning, match="written in UTF-8"):
        write_inp(network, path)
    assert read_inp(path).title == "храм"


def test_comments_stay_with_their_elements(tmp_path):
    network = parse(
        '[JUNCTIONS]\na 1 ;new; 2030\n[TANKS]\nt 1 1 0 2 3 ; steel\n[PIPES]\na a t 1 1 1;"lined"',
        "[PATTERNS]\n;ID  Multipliers\nbare 1\n;weekdays\nx 1 2\nx 3\n[CURVES]\n;PUMP: tested\nc 1 2",
        "[CONTROLS]\nLINK a CLOSED AT TIME 1 ;night",
        RULE.format("r ;summer", "SYSTEM TIME > 1", SHUT),
    )
    network.controls.reverse()
    for name in "first.inp", "second.inp":
        write_inp(network.copy(), tmp_path / name)
        text, network = (tmp_path / name).read_text(), read_inp(tmp_path / name)
        for part in "a  1  ;new; 2030", ";steel", 'OPEN  ;"lined"', ";weekdays\nx", ";PUMP: tested\nc", "r  ;summer":
            assert text.count(part) == 1
        assert "1:00:00  ;night" in text and "Multipliers" not in text


def test_a_state_from_before_comments_were_kept(tmp_path):
    state = parse().__getstate__() | {"format_version": 1}
    del state["comments"], state["encoding"]
    network = WaterNetwork.__new__(WaterNetwork)
    network.__setstate__(state)
    assert not write(network, tmp_path / "out.inp")


def test_streams(tmp_path):
    path = tmp_path / "in.inp"
    path.write_text(TOWN.replace("church", "храм"), encoding="cp1251")
    with path.open(encoding="cp1251") as stream:
        network = read_inp(stream)
        assert not stream.closed
    with pytest.raises(ValueError, match="never overwritten"):
        write_inp(network, path)
    write(network, tmp_path / "out.inp")
    assert "храм".encode("cp1251") in (tmp_path / "out.inp").read_bytes()
    assert np.array_equal(read_inp(io.StringIO("\ufeff" + TOWN.replace("\n", "\r\n"))).length, network.length)
    with path.open(encoding="utf-8") as stream, pytest.raises(fs.FileFormatError, match=r"in\.inp: this is not utf-8"):
        read_inp(stream)
    with pytest.raises(fs.FileFormatError, match="<stream>, line 2"):
        read_inp(io.StringIO("[TIMES]\nDURATION long"))
    with pytest.raises(ValueError, match="already decoded"):
        read_inp(io.StringIO(TOWN), encoding="utf-8")
