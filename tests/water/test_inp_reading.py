"""Rows whose meaning only EPANET itself defines."""

import os
from contextlib import contextmanager

import pytest

import flowsparse as fs
from flowsparse.water import read_inp
from flowsparse.water._inp.times import read_trigger_time, trigger_time

PIPES = "".join(f"{id} r a 1000 200 100\n" for id in ("1", "2a", "3", "10", "p", "q", "-2", "0"))
BASE = f"[JUNCTIONS]\na 0 10\n[RESERVOIRS]\nr 50\n[PIPES]\n{PIPES}2cv r a 9 9 9 0 CV\n[CURVES]\nc 20 30\n"
RULE = "[RULES]\nRULE x\nIF {}\nTHEN PIPE q STATUS IS CLOSED\n"


def read(tmp_path, extra):
    (tmp_path / "in.inp").write_text(BASE + extra + "\n")
    return read_inp(tmp_path / "in.inp")


@contextmanager
def opened(tmp_path):
    en = pytest.importorskip("epanet.toolkit")
    project = en.createproject()
    try:
        en.open(project, str(tmp_path / "in.inp"), os.devnull, "")
        yield en, project
    finally:
        en.deleteproject(project)


@pytest.mark.parametrize(
    "time", ["4:06", "4.1", "0.0002", "4:06 PM", "12:06 AM", "12:06 PM", "246 MIN", "14760 SEC", "1.1 DAYS", "4:05:60"]
)
def test_times_of_controls_and_rules_are_truncated_and_others_rounded(tmp_path, time):
    extra = f"[CONTROLS]\nLINK p CLOSED AT TIME {time}\n[TIMES]\nDURATION {time}\n"
    network = read(tmp_path, extra + RULE.format(f"SYSTEM TIME > {time}"))
    with opened(tmp_path) as (en, project):
        assert network.controls[0].time == en.getcontrol(project, 1)[-1]
        assert network.rules[0].conditions[0].value == int(en.getpremise(project, 1, 1)[-1])
        assert network.options.duration == en.gettimeparam(project, en.DURATION)


def test_written_times_lose_no_second(tmp_path):
    times = [*range(0, 86400, 60), *range(1, 3_000_000, 4999)]
    assert [read_trigger_time([trigger_time(time)]) for time in times] == times
    read(tmp_path, "[CONTROLS]\n" + "\n".join(f"LINK p CLOSED AT TIME {trigger_time(time)}" for time in times))
    with opened(tmp_path) as (en, project):
        assert [en.getcontrol(project, k + 1)[-1] for k in range(len(times))] == times


def test_a_time_to_fill_is_not_rounded(tmp_path):
    network = read(tmp_path, "[TANKS]\nt 1 1 0 2 3\n" + RULE.format("TANK t FILLTIME > 0.0002"))
    assert network.rules[0].conditions[0].value == pytest.approx(0.72)


@pytest.mark.parametrize("ends", ["1 3", "1x 3y", "0 3", "p q", "1 q", "1 3 spare", "+1 3", "-2 1", "2 10"])
def test_ranges_of_links(tmp_path, ends):
    network = read(tmp_path, f"[STATUS]\n{ends} CLOSED")
    with opened(tmp_path) as (en, project):
        expected = [en.getlinkvalue(project, en.getlinkindex(project, id), en.INITSTATUS) for id in network.link_ids]
    assert network.status.tolist() == expected


def test_a_setting_for_a_range_passes_over_its_pipes(tmp_path):
    network = read(tmp_path, "[PUMPS]\n2 r a HEAD c\n[STATUS]\n1 3 0.5")
    assert network.setting[-1] == 0.5 and network.status.all()


def test_abbreviations(tmp_path):
    extra = "PRIO 2\n[OPTIONS]\nDEMAND M 3\n[TIMES]\nDURA = 4\n[CONTROLS]\nLINK p CLOSED AT TIME 4 DISABLED."
    network = read(tmp_path, RULE.format("JUNC a PRESSURE > 1") + extra)
    assert (network.rules[0].priority, network.options.demand_multiplier, network.options.duration) == (2, 3, 14400)
    with opened(tmp_path) as (en, project):
        assert en.getoption(project, en.DEMANDMULT) == 3 and not network.controls[0].enabled


@pytest.mark.parametrize(
    ("extra", "doubt"),
    [
        ("[PUMPS]\nu r a HEAD c 0.12", "'0.12' at the end"),
        ("[CONTROLS]\nLINK p CLOSED AT TIME 4 HOURS sharp", "'sharp' at the end"),
        ("[CONTROLS]\nLINK p CLOSED IF NODE a BELOW 4 DISABLE", "'DISABLE' at the end"),
        ("[STATUS]\n3 1 CLOSED", "no link from '3' to '1'"),
    ],
)
def test_spare_words_are_passed_over_with_a_warning(tmp_path, extra, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read(tmp_path, extra)
    with opened(tmp_path):
        pass


@pytest.mark.parametrize("extra", ["[PUMPS]\nu r a HEAD c SPEED", RULE.format("SYSTEM DEMAND > 4 5")])
def test_a_missing_or_second_value_is_a_fault(tmp_path, extra):
    with pytest.raises(fs.FileFormatError, match="value"):
        read(tmp_path, extra)
