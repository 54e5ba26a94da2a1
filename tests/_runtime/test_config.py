"""What the package says of its build, and what it finds out about the machine."""

import os
import platform

import numpy as np
import pytest

import flowsparse as fs
from flowsparse import cli
from flowsparse._runtime import machine, memory


@pytest.mark.parametrize("openmp", [True, False])
def test_a_build_without_openmp_says_so(openmp, monkeypatch, capsys):
    for module in machine, cli:
        monkeypatch.setattr(module, "has_openmp", lambda: openmp)
    fs.show_config()
    shown = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert (shown["flowsparse"], shown["numpy"]) == (fs.__version__, np.__version__)
    assert shown["OpenMP"] == "yes" if openmp else "without OpenMP" in shown["OpenMP"] and shown["threads"] == "1"
    with pytest.raises(SystemExit):
        cli.main(["--version"])
    assert ("without OpenMP" in capsys.readouterr().out) != openmp


@pytest.mark.skipif("FLOWSPARSE_SIMD" in os.environ, reason="the vectors are capped")
def test_the_vectors_are_those_that_numpy_finds():
    has = pytest.importorskip("numpy._core._multiarray_umath").__cpu_features__
    avx2 = has["AVX2"] and has["FMA3"]
    avx512 = avx2 and has["AVX512F"] and has["AVX512DQ"] and has["AVX512VL"]
    # macOS offers its AVX-512 registers only to a thread that has tried them.
    level = 0 if machine.is_portable() else avx2 + (avx512 and platform.system() != "Darwin")
    assert machine.simd_level() == level


def test_the_memory_guard_knows_the_machine():
    assert 2**27 < memory.memory_limit() < 2**46
    memory.require_memory(2**27, "this", "")
    with pytest.raises(MemoryError, match="this needs 65,536"):
        memory.require_memory(2**46, "this", "")
