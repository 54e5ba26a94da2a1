"""SciPy's BLAS may take 64-bit integers."""

import subprocess
import sys
from pathlib import Path

import pytest
import scipy.linalg

ROOT = Path(__file__).parent.parent.parent


@pytest.mark.parametrize(("integer", "compiles"), [("int64_t", True), ("int", False)])
def test_the_dense_kernels_pass_blas_its_own_integers(tmp_path, integer, compiles):
    pytest.importorskip("Cython")
    lines = (Path(scipy.linalg.__file__).parent / "cython_blas.pxd").read_text().splitlines()
    calls = [line.replace("blas_int", "int") for line in lines if " dgemm(" in line or " dtrsm(" in line]
    (folder := tmp_path / "scipy" / "linalg").mkdir(parents=True)
    for package in folder, folder.parent:
        (package / "__init__.pxd").touch()
    header = "from libc.stdint cimport int64_t\n"
    (folder / "cython_blas.pxd").write_text(
        header + "ctypedef double d\n" + "\n".join(calls).replace("int *", "int64_t *")
    )
    (tmp_path / "blas_int.pxi").write_text(f"{header}ctypedef {integer} blas_int\n")
    source = ROOT / "flowsparse" / "linalg" / "_numeric" / "dense.pyx"
    command = [sys.executable, "-m", "cython", "-3", "-I", tmp_path, "-I", ROOT, "-o", tmp_path / "dense.c", source]
    assert (subprocess.run(command, capture_output=True).returncode == 0) == compiles
