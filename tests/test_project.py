"""The documented examples, and what earlier releases stored."""

import doctest
import importlib
import pickle
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import flowsparse as fs

ROOT = Path(__file__).parent.parent
SOURCES = sorted(path for path in (ROOT / "flowsparse").rglob("*") if path.suffix in (".py", ".pyx", ".pxd"))
PAGES = [
    path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))) if "```python" in path.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_examples_in_the_manual_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, {})


@pytest.mark.parametrize("path", [path for path in SOURCES if ">>> " in path.read_text()], ids=lambda path: path.name)
def test_examples_in_docstrings(path):
    outcome = doctest.testmod(importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)))
    assert outcome.attempted and not outcome.failed


def test_one_version():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"] == fs.__version__


def test_pickles_of_format_1_open_whole():
    stored = pickle.loads((ROOT / "tests" / "stored" / "format_1.pickle").read_bytes())
    assert stored["factor"].solve([8, 8]) == pytest.approx([1, 2])
    assert stored["normal"].refill(2).toarray().tolist() == [[10]]
    for solver in stored["solvers"]:
        assert solver.solve().x == pytest.approx(stored["result"].x, abs=1e-6) == stored["batch"].x[0]
    assert np.isnan(stored["result"].gap) and stored["solvers"][0].time_limit is None
    assert stored["town"].simulate(duration=7200).pressure == pytest.approx(stored["run"].pressure, abs=1e-5)
    assert stored["run"].warnings[0].ids == ("farm",)
    written = fs.water.read_inp(ROOT / "tests" / "stored" / "format_1.inp")
    assert written.simulate(duration=7200).head == pytest.approx(stored["run"].head, abs=1e-5)
    again = fs.traffic.assign(stored["traffic"].network, classes=stored["classes"], warm_start=stored["traffic"])
    assert again.n_iter == 0 and np.allclose(again.skim(), stored["traffic"].skim())
