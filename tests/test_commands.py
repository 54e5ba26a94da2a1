"""Every build must agree with the one on Linux x86-64, from the file to the results. These tests need no extra."""

import json
import shutil
import sys

import pytest

from flowsparse.cli import main
from flowsparse.datasets import sample_path


@pytest.mark.parametrize(
    ("command", "samples", "figure", "expected"),
    [
        ("solve", ["town.inp"], lambda summary: summary["lowest_pressures"][0]["pressure"], 28.83997),
        ("simulate", ["town.inp"], lambda summary: summary["balance"]["supplied"], 7184.612),
        ("fire", ["town.inp"], lambda summary: summary["hydrants"][0]["flow"], 217.1285),
        ("assign", ["city_net.tntp", "city_trips.tntp"], lambda summary: summary["objective"], 60493.55),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_samples_give_the_same_on_every_system(command, samples, figure, expected, tmp_path, capsys):
    (folder := tmp_path / "Łódź 2030").mkdir()
    files = [str(shutil.copy(sample_path(name), folder)) for name in samples]
    # The second run replaces the files of the first.
    for _ in range(2):
        assert main([command, *files, "--json", "--output", str(folder / "results")]) == 0
        assert figure(json.loads(capsys.readouterr().out)) == pytest.approx(expected, rel=1e-5)
    tables = [path.read_bytes() for path in (folder / "results").glob("*.csv")]
    assert tables and all(table.count(b"\n") > 1 and b"\r\r" not in table for table in tables)


@pytest.mark.skipif(sys.platform != "win32", reason="elsewhere an open file can be replaced")
def test_a_result_that_is_open_elsewhere_is_named_and_kept(tmp_path, capsys):
    (tmp_path / "nodes.csv").write_text("old")
    with (tmp_path / "nodes.csv").open() as held:
        assert main(["solve", str(sample_path("town.inp")), "--output", str(tmp_path)]) == 2
        assert held.read() == "old" and not list(tmp_path.glob(".*"))
    assert "nodes.csv: it cannot be replaced" in capsys.readouterr().err
