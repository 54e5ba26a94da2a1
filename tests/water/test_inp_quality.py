"""The data of quality and energy are read as EPANET reads them, written back, checked, and migrated."""

import io
import json
import os
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from hydraulics import assert_same, epanet_quality_data
from hypothesis import given, settings
from hypothesis import strategies as st

from flowsparse.water import Options, WaterNetwork, read_inp, write_inp
from flowsparse.water._elements import quality
from flowsparse.water._elements.energy import validate_energy
from flowsparse.water._elements.records import ANALYSES, MIXING_MODELS, SOURCE_KINDS
from flowsparse.water._plan.reuse import plan_of

DATA = Path(os.environ.get("FLOWSPARSE_DATA", os.devnull), "water")
PUBLIC = json.loads((DATA / "cases.json").read_text())["snapshot"] if DATA.is_dir() else []
# Files are written with "|" between their lines.
BASE = (
    "[JUNCTIONS]|1 0 1|2 0 1|2a 0 1|x 0 1|[RESERVOIRS]|r 50|[TANKS]|t 40 5 0 10 10|9 40 5 0 10 10|"
    "[PIPES]|1 r 1 100 200 90|2 1 2 100 250 100|2a 2 2a 100 200 110|p 2a t 100 200 100|q 2a 9 100 200 100|"
    "[PUMPS]|u 1 x HEAD c|[CURVES]|c 10 10|e 10 60|e 30 80|[PATTERNS]|d 1 2|"
)
ROWS = {
    "OPTIONS": "UNITS LPS,UNITS CFS,HEADLOSS D-W,HEADLOSS C-M,QUALITY AGE,QUAL Agent,QUALITY Cl ug/L,QUALITY CHEM,"
    "QUALITY Chemical TIME,QUALITY None mg/L,QUALITY TRACE 2a,DIFF 0,DIFFUSIVITY 1e-9,DIFF 1.5,TOLER 0,TOLERANCE 2,"
    "TOLERANCE 0.01",
    "TIMES": "QUAL 0,QUALITY TIMESTEP 5 MIN,QUALITY TIMESTEP 0:01:30",
    "QUALITY": "1 0.5,2a 2,1 2 3,1 2 3 4,a z 1,2 1 3,0 2 1",
    "SOURCES": "1 2,1 2 d,1 MASS 3 *,r CONCENTRATION 1 d,t SETPOINT 2,x flowpaced 0.4 d spare,2 MASS 0",
    "MIXING": "t MIXED,t 2COMP,t 2COMP 0,t 2comp .3,9 2COMP .3 x,t FIFO .3,9 LIFO,1 FIFO,r LIFO",
    "REACTIONS": "ORDER BULK 2,ORDER WALL 0,Order Tank -1,GLOB BULK -1,GLOBAL WALL -0.3,LIMITING POTENTIAL 2,"
    "ROUGHNESS CORRELATION -2,BULK 1 0,BULK u 1,BULK 1 2 3,BULK 1 2 3 4,WALL a z 3,WALL 2 -1,TANK t 2,TANK 1 9 -2,"
    "TANK r 2",
    "ENERGY": "GLOB EFFI 50,GLOBAL PRICE 0.2,GLOBAL PATT d,DEMAND CHARGE 2,PUMP u PRICE 2,PUMP u PRICE 0,"
    "PUMP u EFFIC e,PUMP u EFFIC c,PUMP u PRICE 1 PATTERN d",
    "VERTICES": "1 1 2,p 3 4 5,1 -1 7,gone 1 2",
}
ROWS = [f"[{section}]|{row}" for section, rows in ROWS.items() for row in rows.split(",")]
EVERYTHING = (
    "[OPTIONS]|QUALITY Cl ug/L|TRIALS 9|DIFFUSIVITY 2|TOLERANCE 0.5|[TIMES]|QUALITY TIMESTEP 0:02|STATISTIC NONE|"
    "[QUALITY]|r 2|[SOURCES]|1 MASS 6 d|[MIXING]|t 2COMP 0.4|[REACTIONS]|GLOBAL WALL -1|BULK 2 -3|TANK t -2|"
    '[ENERGY]|PUMP u EFFIC e|PUMP u PRICE 0.1|DEMAND CHARGE 3|[TAGS]|NODE x old|LINK p "cast iron"|'
    "[VERTICES]|p 1 2|p 3 4|[LABELS]|1 2 here"
)


def parse(extra=""):
    return read_inp(io.StringIO((BASE + extra).replace("|", "\n")))


def in_file_units(network):
    """What `epanet_quality_data` should find."""
    options, day = network.options, 86400
    foot = 0.3048 if options.flow_units in ("CFS", "GPM", "MGD", "IMGD", "AFD") else 1
    hour, pump = 3600 if options.quality == "age" else 1, network.link_kind == "pump"
    sources = zip(network.source_kind, network.source_strength, strict=True)
    step = min(options.hydraulic_step, options.pattern_step, options.report_step)
    return {
        "analysis": ("none", "chemical", "age", "trace").index(options.quality),
        "trace": options.trace_node if options.quality == "trace" else None,
        "step": min(options.quality_step or step // 10, step),
        "tolerance": quality.tolerance(network, options.quality) / hour,
        "diffusivity": options.diffusivity / (1.3e-8 * 0.3048**2),
        "orders": [options.bulk_order, options.wall_order, options.tank_order, options.limiting_concentration],
        "initial": network.initial_quality / hour,
        "sources": [
            ((None, *SOURCE_KINDS).index(kind) - 1, value * (60 if kind == "mass" else 1)) for kind, value in sources
        ],
        "source patterns": network.source_pattern.tolist(),
        "mixing": [MIXING_MODELS.index(model) for model in network.mixing],
        "fraction": network.mixing_fraction,
        "tank": quality.tank_rates(network) * day,
        "bulk": quality.bulk_rates(network) * day,
        "wall": quality.wall_rates(network) * day * (1 / foot if options.wall_order else foot**2),
        "energy": [options.pump_efficiency, options.energy_price * 3.6e6, options.demand_charge * 1e3],
        "prices": np.nan_to_num(network.energy_price[pump]) * 3.6e6,
        "tariffs": [options.price_pattern, *network.price_pattern[pump]],
        "efficiency in SI": [x for name in network.efficiency_curve if name for x in network.curves[name].ravel()],
        "vertices": [x for id in network.link_ids for x in np.ravel(network.vertices.get(id, []))],
    }


def check_against_epanet(path, folder, flow_units):
    network = read_inp(path)
    assert_same(in_file_units(network), epanet_quality_data(path, network))
    quality.validate_quality(network)
    validate_energy(network)
    network.options.flow_units = flow_units
    with warnings.catch_warnings(action="ignore"):
        write_inp(network, folder / "out.inp")
    assert_same(in_file_units(network), epanet_quality_data(folder / "out.inp", network))
    assert_same(in_file_units(read_inp(folder / "out.inp")), in_file_units(network))


def test_each_row_is_read_and_written_as_epanet_takes_it(tmp_path):
    for row in [*ROWS, "[REACTIONS]|ROUG C 2|[OPTIONS]|HEADLOSS D-W", "[OPTIONS]|QUALITY AGE|QUALITY NONE"]:
        (tmp_path / "in.inp").write_text(f"{BASE}{row}|".replace("|", "\n"))
        check_against_epanet(tmp_path / "in.inp", tmp_path, "CMH")


@settings(max_examples=50)
@given(st.lists(st.sampled_from(ROWS), min_size=8, max_size=40), st.sampled_from(["GPM", "LPS"]))
def test_any_rows_are_read_and_written_as_epanet_takes_them(tmp_path, rows, flow_units):
    (tmp_path / "in.inp").write_text("|".join([BASE, *rows, ""]).replace("|", "\n"))
    check_against_epanet(tmp_path / "in.inp", tmp_path, flow_units)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_files_are_read_as_epanet_takes_them(name):
    network = read_inp(DATA / name)
    assert_same(in_file_units(network), epanet_quality_data(DATA / name, network))
    quality.validate_quality(network)
    validate_energy(network)


def test_units_in_python():
    network = parse(EVERYTHING)
    assert network.options.wall_reaction == pytest.approx(-0.3048 / 86400)
    assert (network.source_kind[0], network.source_strength[0]) == ("mass", 0.1)
    assert (network.options.chemical, network.options.concentration_units) == ("Cl", "ug/L")
    assert parse("[OPTIONS]|QUALITY AGE|[QUALITY]|1 2").initial_quality[0] == 7200
    assert parse("[OPTIONS]|QUALITY Chemical TIME").options.concentration_units == "mg/L"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("[OPTIONS]|QUALITY TRACE", "no node to trace"),
        ("[OPTIONS]|QUALITY TRACE gone", "no node 'gone'"),
        ("[OPTIONS]|TOLERANCE -1", "negative"),
        ("[OPTIONS]|DIFFUSIVITY fast", "'fast'"),
        ("[TIMES]|QUALITY TIMESTEP soon", "not a time"),
        ("[QUALITY]|1", "cut short"),
        ("[QUALITY]|1 -1", "negative"),
        ("[QUALITY]|gone 1", "no node 'gone'"),
        ("[QUALITY]|1 2 x", "'x'"),
        ("[SOURCES]|1 CONCEN", "strength"),
        ("[SOURCES]|1 DRIP 1", "'DRIP'"),
        ("[SOURCES]|1 MASS 1 gone", "no pattern 'gone'"),
        ("[MIXING]|t STIRRED", "'STIRRED'"),
        ("[MIXING]|t 2COMP 3", "from 0 to 1"),
        ("[REACTIONS]|ORDER WALL 2", "0 or 1"),
        ("[REACTIONS]|GLOBAL TANK 2", "'TANK'"),
        ("[REACTIONS]|WALL gone 2", "no link 'gone'"),
        ("[REACTIONS]|BULK 1", "cut short"),
        ("[ENERGY]|GLOBAL EFFIC 0", "not positive"),
        ("[ENERGY]|PUMP p PRICE 1", "not a pump"),
        ("[ENERGY]|PUMP u EFFIC 75", "no curve '75'"),
        ("[ENERGY]|GLOBAL PATTERN gone", "no pattern 'gone'"),
        ("[TAGS]|NODE gone old", "no node 'gone'"),
        ("[TAGS]|NODE x", "cut short"),
        ("[TAGS]|PIPE p old", "neither"),
        ("[VERTICES]|p 1 north", "not two numbers"),
    ],
)
def test_a_faulty_row_warns_and_changes_nothing(row, cause):
    with pytest.warns(UserWarning, match=f"line {BASE.count('|') + 2}: .*{cause}") as caught:
        network = parse(row)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert_same(in_file_units(network), in_file_units(parse()))


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("initial_quality", -1, "junction 1: its initial_quality"),
        ("source_kind", "drip", "its source_kind must be"),
        ("source_kind", None, "junction 1: it has a source_strength, but no source_kind"),
        ("source_strength", np.nan, "junction 1: its source_strength"),
        ("source_pattern", "gone", "junction 1: there is no pattern 'gone'"),
        ("mixing", "2COMP", "tank t: its mixing"),
        ("mixing_fraction", 0, "tank t: its mixing_fraction"),
        ("tank_reaction", np.inf, "tank t: its tank_reaction"),
        ("bulk_reaction", np.inf, "pipe 1: its bulk_reaction"),
        ("wall_reaction", -np.inf, "pipe 1: its wall_reaction"),
        ("energy_price", np.inf, "pump u: its energy_price"),
        ("price_pattern", "gone", "pump u: there is no pattern 'gone'"),
        ("efficiency_curve", "gone", "pump u: there is no curve 'gone'"),
        ("options.quality", "trace", "trace_node must be a node"),
        ("options.quality", True, "quality must be one of " + ", ".join(ANALYSES)),
        ("options.quality_step", 0.5, "quality_step"),
        ("options.wall_order", 2, "wall_order must be 0 or 1"),
        ("options.bulk_reaction", np.nan, "bulk_reaction must be a number"),
        ("options.pump_efficiency", 0, "pump_efficiency"),
        ("options.price_pattern", "gone", "no pattern 'gone'"),
    ],
)
def test_bad_data_are_named_and_do_not_touch_the_hydraulics(tmp_path, name, value, cause):
    network = parse(EVERYTHING)
    plan = plan_of(network)
    setattr(network.options if "." in name else network, name.removeprefix("options."), value)
    assert plan_of(network) is plan and network.copy().solve().success
    with pytest.raises(ValueError, match=cause):
        quality.validate_quality(network)
        validate_energy(network)
    with pytest.raises((ValueError, UserWarning), match=f"{cause}|id None cannot be written"):
        write_inp(network, tmp_path / "out.inp")


@pytest.mark.filterwarnings("ignore:.*is written, but")
def test_tags_and_a_free_pump_are_written(tmp_path):
    network = parse(EVERYTHING + "|[ENERGY]|GLOBAL PRICE 1")
    network.energy_price, network.node_tag[0] = 0, '6"main'
    write_inp(network, tmp_path / "out.inp")
    again = read_inp(tmp_path / "out.inp")
    assert again.node_tag[:4].tolist() == ['6"main', None, None, "old"] and again.link_tag[3] == "cast iron"
    assert 0 < epanet_quality_data(tmp_path / "out.inp", network)["prices"][0] < 1e-20


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda network: network.node_tag.put(0, "two\nlines"), "one line"),
        (lambda network: network.node_tag.put(0, 1950), "1950 cannot be written"),
        (lambda network: network.vertices.update(gone=[(1, 2)]), "'gone', which is not a link"),
        (lambda network: network.vertices.update(p=[1, 2, 3]), "link p must be points"),
        (lambda network: network.efficiency_curve.put(5, "c"), "curve c serves two purposes"),
        (lambda network: setattr(network.options, "chemical", "Agent"), "another kind of analysis"),
    ],
)
def test_what_a_file_cannot_hold_is_refused(tmp_path, edit, cause):
    edit(network := parse(EVERYTHING))
    with pytest.raises(ValueError, match=cause):
        write_inp(network, tmp_path / "out.inp")


@pytest.mark.parametrize("version", [1, 2])
def test_old_pickles_hold_these_data_as_text(version):
    """The stored network is BASE and EVERYTHING, as it was read in format 2. Format 1 lacked two fields."""

    class Old(WaterNetwork):
        def __setstate__(self, state):
            assert state["format_version"] == 2
            if version == 1:
                del state["comments"], state["encoding"]
            super().__setstate__(state | {"format_version": version})

    class Loader(pickle.Unpickler):
        def find_class(self, module, name):
            return Old if name == "WaterNetwork" else super().find_class(module, name)

    with (Path(__file__).parents[1] / "stored" / "quality_as_text.pickle").open("rb") as stream:
        network, expected = Loader(stream).load(), parse(EVERYTHING)
    network.__class__ = WaterNetwork
    for each in network, network.copy():
        assert vars(each.options) == vars(expected.options)
        assert_same(in_file_units(each), in_file_units(expected))
        assert (each.node_tag[3], each.link_tag[3]) == ("old", "cast iron")
        assert each._verbatim == {"OPTIONS": ["TRIALS 9"], "TIMES": ["STATISTIC NONE"], "LABELS": ["1 2 here"]}


def test_options_of_format_1_gain_the_defaults():
    options = Options.__new__(Options)
    options.__setstate__({"format_version": 1, "duration": 60})
    assert vars(options) == vars(Options(duration=60))
