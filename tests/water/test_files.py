import re
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowsparse as fs
from flowsparse.datasets import sample_path
from flowsparse.water import read_inp, write_inp

TOWN = sample_path("town.inp").read_text()
ACCENTED = TOWN.replace("church", "église")
SECTIONS = re.split(r"(?m)^(?=\[)", TOWN.replace("[END]", ""))
EXPECTED = read_inp(sample_path("town.inp")).simulate()


def read(tmp_path, data, **options):
    path = tmp_path / "réseau.inp"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_inp(path, **options)


@pytest.mark.parametrize(
    "data",
    [
        *(ACCENTED.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        TOWN.replace("\n", "\r\n"),
        TOWN.replace("\n", "\r"),
        TOWN.replace("\n", " \t\n\n").replace("  ", "\t"),
        TOWN.lower(),
        TOWN.replace("mill ", '"old mill" '),
        "".join(reversed(SECTIONS)),
        TOWN.replace("9    market", "[TIMES]\n[PIPES] ;again\n9 market"),
        TOWN.replace("[JUNCTIONS]", "[JUNC]").replace("[RESERVOIRS]", " [Reserv]"),
        TOWN.replace("[END]", "\x1a") + "\0" * 50,
        TOWN + "anything [at] all\n[PIPES]\nnonsense",
        TOWN.replace("0:30", "0.5").replace("DURATION 48", "DURATION 2 DAYS").replace("0           CV", "CV"),
        TOWN.replace("HEAD intake", "74 60 55 32 100"),
    ],
    ids=lambda data: "",
)
def test_files_as_people_save_them(tmp_path, data):
    assert np.array_equal(read(tmp_path, data).simulate().head, EXPECTED.head)


def test_encodings(tmp_path):
    assert "église" in read(tmp_path, ACCENTED.encode("cp1252")).node_ids
    assert "храм" in read(tmp_path, TOWN.replace("church", "храм").encode("cp1251"), encoding="cp1251").node_ids


@pytest.mark.parametrize(
    ("text", "seconds"), [("12 AM", 0), ("12 PM", 43200), ("12:30 am", 1800), ("1:15PM", 47700), ("6.5", 23400)]
)
def test_clock_times(tmp_path, text, seconds):
    assert (
        read(tmp_path, TOWN.replace("[TIMES]", f"[TIMES]\nSTART CLOCKTIME {text}")).options.start_clock_time == seconds
    )


def test_defaults_without_options(tmp_path):
    network = read(tmp_path, "[JUNCTIONS]\na\n[RESERVOIRS]\nr 100\n[PIPES]\np r a 1000 12 100")
    assert network.options.flow_units == "GPM" and network.diameter[0] == pytest.approx(0.3048)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("12   station   mill", "12   station   moon", "there is no node 'moon'"),
        ("green       114", "mill 114", "'mill' is empty, or already used on line 13"),
        ("540     150", "540     -150", "pipe 12: its diameter must be positive"),
        ("540     150", "nan     150", "the length is 'nan'"),
        ("540     150", "5,40     150", "the length is '5,40'"),
        ("540     150       110", "540", "cut short: it has no diameter"),
        ("[PUMPS]", "[PUMP STATIONS]", "not a section"),
        ("PRV  32", "XYZ  32", "the type of valve is 'XYZ'"),
        ("HEAD intake", "HEAD other", "there is no curve 'other'"),
        ("0.8     homes", "0.8 farms", "there is no pattern 'farms'"),
        ("UNITS LPS", "UNITS PINTS", "the unit of flow"),
        ("HEADLOSS H-W", "FRICTION H-W", "not an option"),
        ("HEADLOSS H-W", "DEMAND CHARGE 0", "the word after DEMAND"),
        ("DURATION 48", "DURATION long", "not a time"),
        ("BELOW 2", "BELOW", "cut short"),
        ("[TIMES]", "[RULES] \nTHEN PIPE 1 STATUS IS OPEN\n[TIMES]", "before any RULE"),
    ],
)
def test_faults_get_file_line_and_cause(tmp_path, old, new, cause):
    with pytest.raises(fs.FileFormatError, match=f"réseau.inp, line .*{re.escape(cause)}") as caught:
        read(tmp_path, TOWN.replace(old, new))
    line = TOWN[: TOWN.index(old)].count("\n") + 1 + ("RULE" in new)
    assert [number for number, text in caught.value.faults if cause in text] == [line]


def test_several_faults_at_once(tmp_path):
    with pytest.raises(fs.FileFormatError) as caught:
        read(tmp_path, TOWN.replace("540     150", "x -150").replace("NODE hill ABOVE", "NODE dale ABOVE"))
    assert len(caught.value.faults) == 3


@pytest.mark.parametrize("data", [b"", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", b"just some words"])
def test_other_files_are_refused(tmp_path, data):
    with pytest.raises(fs.FileFormatError):
        read(tmp_path, data)


def test_what_the_hydraulics_do_not_need_is_written_back(tmp_path):
    extra = "[OPTIONS]\nQUALITY AGE\nTRIALS 1\nACCURACY 0.1\n[VERTICES]\n3 1.5 2.5\n[TAGS]\nNODE mill old\n[END]"
    network = read(tmp_path, TOWN.replace("[END]", extra))
    assert np.array_equal(network.simulate().head, EXPECTED.head)
    write_inp(network, tmp_path / "out.inp")
    written = (tmp_path / "out.inp").read_text()
    assert all(
        line in written for line in ("QUALITY  AGE", "TRIALS 1", "3  1.5  2.5", "NODE  mill  old", "hill  2050  1000")
    )


def test_writing_loses_nothing(tmp_path):
    network = read(tmp_path, TOWN)
    with pytest.raises(ValueError, match="never overwritten"):
        write_inp(network, tmp_path / "réseau.inp")
    (tmp_path / "out.inp").write_text("precious")
    network.add_junction("semi;colon")
    with pytest.raises(ValueError, match="semi;colon"):
        write_inp(network, tmp_path / "out.inp")
    assert (tmp_path / "out.inp").read_text() == "precious" and len(list(tmp_path.iterdir())) == 2


JUNK = ["", "0", "-1", "1e308", "1e-308", "1e14", "nan", "*", '"', "[", "\n", "9:99"]
JUNK += ["mill", "hill", "intake", "CV", "GPV"]


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 10**6), st.sampled_from(JUNK)), min_size=1, max_size=3))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_files_are_refused_or_run(tmp_path, edits):
    words = re.split(r"(\s+)", TOWN[: TOWN.index("[COORD")])
    for place, junk in edits:
        words[2 * (place * 7919 % (len(words) // 2))] = junk
    try:
        network = read(tmp_path, "".join(words))
    except fs.FileFormatError as error:
        assert error.cause
    else:
        run = network.simulate(duration=7200)
        assert not run.success or np.isfinite(run.flow).all()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("HYDRAULIC TIMESTEP", "HYDRAULIC TIME STEP"),
        ("[TIMES]", "[TIMES]\nSTART CLOCK TIME 12 AM\nPATTERN TIME STEP 1:00"),
        ("[OPTIONS]", "[OPTIONS]\nPRESSURE EXPONENT 0\nPRECISION 3\nPATTERN"),
        ("\n", "\r\r\n"),
        ("[RESERVOIRS]", "\xa0[RESERVOIRS]"),
        ("[OPTIONS]", '[OPTIONS]\nQUALITY ""'),
    ],
)
def test_spellings_that_epanet_takes(tmp_path, old, new):
    assert old in TOWN and np.array_equal(read(tmp_path, TOWN.replace(old, new)).simulate().head, EXPECTED.head)


@pytest.mark.parametrize(
    ("extra", "doubt"),
    [
        (b"[OPTIONS]\nDEMAND 2", "'DEMAND 2' is not an option with its value"),
        (b"[OPTIONS]\nUNITS", "'UNITS' is not an option with its value"),
        (b"[COORDINATES]\nmill 1,5 2,5", "not two numbers"),
        (b"[COORDINATES]\nmill 1.#QNAN 0", "not two numbers"),
        (b"[COORDINATES]\nmill 1", "not two numbers"),
        (b"[RULES]\nRULE idle\nIF SYSTEM TIME > 1", "rule idle has no THEN"),
        (b"[TITLE]\nSie\x9f \x8d", "read as Latin-1"),
    ],
)
def test_what_epanet_passes_over_is_passed_over_with_a_warning(tmp_path, extra, doubt):
    text = TOWN.replace("[END]", "")
    with pytest.warns(UserWarning, match=f"réseau.inp, line {text.count(chr(10)) + 2}: .*{re.escape(doubt)}"):
        network = read(tmp_path, text.encode() + extra)
    assert np.array_equal(network.simulate().head, EXPECTED.head)
    assert np.array_equal(network.x, read_inp(sample_path("town.inp")).x)


def test_a_slip_in_a_rule_is_its_only_fault(tmp_path):
    with pytest.raises(fs.FileFormatError) as caught:
        read(tmp_path, TOWN.replace("[END]", "[RULES]\nRULE a\nIF TANK hill LEVL > 1\nTHEN PIPE 1 STATUS IS OPEN"))
    assert len(caught.value.faults) == 1 and "LEVL" in caught.value.cause


def test_an_efficiency_curve_is_written_in_the_new_units(tmp_path):
    network = read(tmp_path, TOWN.replace("[END]", "[CURVES]\ne 10 75\n[ENERGY]\nPUMP intake EFFIC e"))
    network.options.flow_units = "LPM"
    write_inp(network, tmp_path / "out.inp")
    assert "e  600  75" in (tmp_path / "out.inp").read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="needs file modes")
def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (tmp_path / "out.inp").touch(mode=0o600)
    write_inp(read(tmp_path, TOWN), tmp_path / "out.inp")
    assert (tmp_path / "out.inp").stat().st_mode & 0o777 == 0o600
