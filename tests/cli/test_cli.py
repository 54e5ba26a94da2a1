import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import flowsparse as fs
from flowsparse.cli import main
from flowsparse.datasets import sample_path
from flowsparse.water import read_inp, write_inp

TOWN, NET, TRIPS, NODES = (
    str(sample_path(name)) for name in ("town.inp", "city_net.tntp", "city_trips.tntp", "city_node.tntp")
)


def test_solve_reports_and_writes_in_the_files_units(tmp_path, capsys):
    network = read_inp(TOWN)
    network.options.flow_units, state = "GPM", network.solve(7200)
    write_inp(network, tmp_path / "us.inp")
    assert main(["solve", str(tmp_path / "us.inp"), "--time", "2:00", "--output", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr()
    assert "16 nodes, 19 links" in printed.out and "psi" in printed.out and not printed.err
    nodes, links = (pd.read_csv(tmp_path / "out" / name) for name in ("nodes.csv", "links.csv"))
    assert nodes["pressure (psi)"].to_numpy() == pytest.approx(state.pressure / 0.3048 * 0.4333)
    assert links["flow (GPM)"].to_numpy() == pytest.approx(state.flow * 15850.323)
    assert links["status"].iloc[-1] == "active"


def test_simulate_as_json(tmp_path, capsys):
    assert main(["simulate", TOWN, "--json", "--output", str(tmp_path), "--plot", str(tmp_path / "levels.png")]) == 0
    lowest = json.loads(capsys.readouterr().out)["lowest_pressures"][0]
    assert lowest["pressure"] == pytest.approx(read_inp(TOWN).simulate().pressure[:, :14].min())
    assert len(pd.read_csv(tmp_path / "nodes.csv")) == 49 * 16 and (tmp_path / "levels.png").read_bytes()[1:4] == b"PNG"


def test_assign(tmp_path, capsys):
    options = ["--gap", "1e-10", "--threads", "1", "--json", "--nodes", NODES, "--plot", str(tmp_path / "map.svg")]
    assert main(["assign", NET, TRIPS, "--output", str(tmp_path), *options]) == 0
    assert json.loads(capsys.readouterr().out)["gap"] <= 1e-10
    assert sorted(path.name for path in tmp_path.iterdir()) == ["flows.csv", "flows.tntp", "map.svg"]


def test_ids_stay_text_in_a_spreadsheet(tmp_path):
    text = sample_path("town.inp").read_text()
    for old, new in {"mill": "=1+1", "quay": "007", "farm": "1e5", "green": "MAR-1", "church": "12"}.items():
        text = text.replace(f"{old} ", f"{new} ")
    (tmp_path / "odd.inp").write_text(text)
    main(["solve", str(tmp_path / "odd.inp"), "--output", str(tmp_path)])
    assert {"'=1+1", "'007", "'1e5", "'MAR-1", "12", "school"} <= set(pd.read_csv(tmp_path / "nodes.csv")["node"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "nowhere.inp"], "nowhere.inp: No such file"),
        (["solve", NET], "not an EPANET input file"),
        (["solve", TOWN, "--output", TOWN], "needs a folder"),
        (["solve", TOWN, "--plot", "map.doc"], ".png"),
        (["solve", TOWN, "--threads", "0"], "positive"),
        (["simulate", TOWN, "--duration", "1e8"], "max_steps"),
        (["assign", TRIPS, NET], "city_trips.tntp"),
        (["assign", NET, TRIPS, "--gap", "2"], "gap"),
    ],
)
def test_mistakes_exit_with_2(arguments, message, capsys):
    assert main(arguments) == 2 and message in capsys.readouterr().err


def test_no_convergence_exits_with_3(tmp_path, capsys):
    (tmp_path / "runaway.inp").write_text("[RESERVOIRS]\na 50\nb 10\n[PUMPS]\np a b POWER 1")
    assert main(["solve", str(tmp_path / "runaway.inp"), "--json"]) == 3
    assert json.loads(capsys.readouterr().out)["success"] is False
    assert main(["assign", NET, TRIPS, "--max-iter", "0"]) == 3 and "Not converged" in capsys.readouterr().out


def test_as_a_program(tmp_path):
    printed = subprocess.check_output([sys.executable, "-m", "flowsparse", "--version"], cwd=tmp_path, text=True)
    assert printed.split() == ["flowsparse", fs.__version__]


def solve_into(stdout):
    command = [sys.executable, "-m", "flowsparse", "solve", TOWN]
    done = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True, cwd=os.path.dirname(__file__))
    return done.returncode, done.stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_an_error_and_a_closed_pipe_is_not():
    with open("/dev/full", "w") as full:
        assert solve_into(full) == (2, "flowsparse: standard output: No space left on device\n")
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        assert solve_into(pipe) == (0, "")


def test_a_time_of_day_counts_from_the_start_of_the_clock(tmp_path, capsys):
    (tmp_path / "late.inp").write_text(
        sample_path("town.inp").read_text().replace("[END]", "[TIMES]\nSTART CLOCKTIME 10 PM")
    )
    assert main(["solve", str(tmp_path / "late.inp"), "--time", "7am"]) == 0
    assert "at 9:00:00" in capsys.readouterr().out
    assert main(["simulate", TOWN, "--duration", "0:30"]) == 0
    assert "over 0:30:00" in capsys.readouterr().out
