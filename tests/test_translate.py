"""The build must translate again whatever an edit touches, and only that."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


def test_an_edit_to_a_pxd_reaches_those_that_import_it(tmp_path):
    pytest.importorskip("Cython")
    (folder := tmp_path / "with space").mkdir()
    (folder / "user.pyx").write_text("from shared cimport VALUE\nvalue = VALUE\n")
    (folder / "other.pyx").write_text("value = 1\n")
    script = Path(__file__).parent.parent / "tools" / "translate.py"
    command = [sys.executable, script, ".", folder / "other.pyx", folder / "user.pyx", "--", "-3", "-I", folder]

    def build(value, time):
        (folder / "shared.pxd").write_text(f"cdef enum:\n    VALUE = {value}\n")
        os.utime(folder / "shared.pxd", (time, time))
        return subprocess.run(command, cwd=tmp_path, capture_output=True).returncode

    assert build(12345, 10**9) == 0
    (tmp_path / "other.c").write_text("untouched")
    assert build("(", 10**9 + 10) == 1
    assert build(-54321, 10**9) == 0
    assert "-54321" in (tmp_path / "user.c").read_text() and (tmp_path / "other.c").read_text() == "untouched"
    assert "with\\ space/shared.pxd" in (tmp_path / "translate.d").read_text(encoding="utf-8")
