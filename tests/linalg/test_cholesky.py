import multiprocessing
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from matrices import mesh, random_spd, spd_matrices
from processes import run_python
from scipy.linalg import LinAlgWarning
from scipy.sparse.csgraph import laplacian

from flowsparse._runtime import machine as _machine
from flowsparse._runtime import memory as _memory
from flowsparse.linalg import NotPositiveDefiniteError, analyze, as_csc, cholesky

METHODS = ["column", "supernodal"]


@given(spd_matrices, st.sampled_from(METHODS), st.sampled_from(["amd", "nested-dissection", "natural"]))
def test_factor_matches_lapack(B, method, ordering):
    factor, dense = cholesky(B, method=method, ordering=ordering), B.toarray()
    assert np.allclose(factor.L.toarray(), np.linalg.cholesky(dense[factor.perm][:, factor.perm]))
    assert factor.L.nnz == factor.nnz
    assert np.isclose(factor.logdet(), np.linalg.slogdet(dense)[1])
    b = np.random.default_rng(0).normal(size=(len(dense), 70))
    for sides in b[:, 0], b[:, :1], b[:, :0], np.asfortranarray(b):
        assert np.allclose(factor.solve(sides), np.linalg.solve(dense, sides))


@pytest.mark.parametrize("B", [mesh(20, 20, 20), mesh(150, 150), random_spd(900, 0.02, 0)], ids=["3d", "2d", "random"])
def test_threads_change_no_bit_of_the_factor(B):
    b = np.random.default_rng(0).normal(size=(B.shape[0], 3))
    serial = cholesky(B, n_threads=1).L.data
    for n_threads in 2, 5:
        factor = cholesky(B, n_threads=n_threads)
        assert np.array_equal(factor.L.data, serial)
        for sides in b, b[:, 0]:
            x = factor.solve(sides)
            assert np.abs(B @ x - sides).max() < 1e-12
            assert np.array_equal(factor.refactor(B).solve(sides), x)


@pytest.mark.skipif(sys.platform != "linux" or not _machine.has_openmp(), reason="counts OpenMP threads in /proc")
def test_threads_are_started():
    run_python(
        "import os, matrices, flowsparse.linalg as la; B = matrices.mesh(15, 15, 15); la.cholesky(B, n_threads=1);"
        "before = len(os.listdir('/proc/self/task')); la.cholesky(B, n_threads=4);"
        "assert len(os.listdir('/proc/self/task')) == before + 3"
    )


@pytest.mark.parametrize("level", "01")
def test_narrower_vector_instructions(level):
    run_python(
        f"from flowsparse._runtime.machine import simd_level; assert simd_level() <= {level};"
        "import numpy as np, matrices, flowsparse as fs;"
        "B = matrices.mesh(14, 14, 14); x = np.arange(14.0**3);"
        "assert np.allclose(fs.linalg.cholesky(B).solve(B @ x), x);"
        "assert np.allclose(fs.costs.PowerLaw(1, 1.852).marginal(x), x**1.852, rtol=1e-13, atol=0)",
        FLOWSPARSE_SIMD=level,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_does_not_hang():
    B = mesh(20, 20, 20)
    factor = cholesky(B, n_threads=2)
    child = multiprocessing.get_context("fork").Process(target=factor.refactor, args=(B,), daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_python_threads_share_a_factor():
    B = mesh(18, 18, 18)
    factor, sides = cholesky(B), np.random.default_rng(0).normal(size=(16, B.shape[0], 2))
    with ThreadPoolExecutor(4) as pool:
        assert all(np.allclose(B @ x, b) for x, b in zip(pool.map(factor.solve, sides), sides, strict=True))


@pytest.mark.parametrize("method", METHODS)
def test_pickles(method):
    B, b = mesh(12, 12, 5), np.arange(720.0)
    factor = cholesky(B, method=method)
    copy = pickle.loads(pickle.dumps(factor))
    assert np.array_equal(copy.solve(b), factor.solve(b))
    assert np.allclose(copy.refactor(2 * B).solve(b), factor.solve(b) / 2)
    with pytest.raises(pickle.UnpicklingError, match="format 99"):
        copy.__setstate__({"format_version": 99})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("column", [0, 17, 99])
def test_indefinite_column_is_named_in_the_users_numbering(method, column):
    B = mesh(10, 10)
    factor, bad = cholesky(B, method=method), B.tolil()
    bad[column, column] = -1
    with pytest.raises(NotPositiveDefiniteError) as caught:
        factor.refactor(bad)
    assert pickle.loads(pickle.dumps(caught.value)).column == column
    with pytest.raises(np.linalg.LinAlgError, match="last refactor failed"):
        factor.solve(np.ones(100))
    assert np.allclose(B @ factor.refactor(B).solve(np.ones(100)), 1)


@pytest.mark.parametrize("B", [[[0.0]], [[1, 1], [1, 1]], [[1e-300, 1e300], [1e300, 1]]])
def test_singular_and_overflowing_matrices_raise(B):
    with pytest.raises(NotPositiveDefiniteError):
        cholesky(B)


@pytest.mark.parametrize("kind", ["csc_matrix", "csr_array", "coo_array", "lil_matrix", "dia_array", "bsr_array"])
def test_formats(kind):
    B = mesh(5, 4)
    assert np.allclose(B @ cholesky(getattr(sp, kind)(B)).solve(np.ones(20)), 1)


def test_wide_unsorted_and_repeated_indices():
    B = sp.csc_array(([1.0, 2, 2, 3, 1], np.int64([1, 0, 0, 1, 0]), np.int64([0, 3, 5])))
    assert np.allclose(cholesky(B).solve([5, 4]), 1)
    assert B.indices.tolist() == [1, 0, 0, 1, 0]


def test_empty_matrix():
    factor = cholesky(np.empty((0, 0)))
    assert factor.solve([]).shape == (0,) and factor.logdet() == 0 and factor.L.nnz == 0


def test_one_triangle_is_read_only_on_request():
    B = mesh(6, 6)
    for half, triangle in (sp.tril(B), "lower"), (sp.triu(B), "upper"):
        with pytest.raises(ValueError, match="not symmetric"):
            cholesky(half)
        assert np.allclose(B @ cholesky(half, triangle=triangle).refactor(B).solve(np.ones(36)), 1)


@pytest.mark.parametrize("layout", ["csc", "csr", "coo"])
@pytest.mark.parametrize(("triangle", "other", "half"), [("lower", "upper", sp.triu), ("upper", "lower", sp.tril)])
def test_naming_the_empty_triangle_is_warned_of(triangle, other, half, layout):
    B = mesh(3, 3)
    padded = B.copy()
    padded.data = half(B).toarray()[B.tocoo().coords]
    for call in analyze, cholesky, lambda matrix, triangle: cholesky(B, triangle=triangle).refactor(matrix):
        for matrix in half(B), padded:
            with pytest.warns(UserWarning, match=f"pass triangle='{other}'") as caught:
                call(matrix.asformat(layout), triangle=triangle)
            assert len(caught) == 1
        call(sp.eye_array(9, format=layout), triangle=triangle)


def test_refactor_takes_a_smaller_pattern_and_refuses_a_larger():
    factor = cholesky(mesh(4, 4))
    assert np.allclose(factor.refactor(2 * sp.eye_array(16)).solve(np.ones(16)), 0.5)
    with pytest.raises(ValueError, match=r"B\[2, 0\] is outside"):
        factor.refactor(np.eye(16) + 0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cholesky(np.ones((2, 3))), "square"),
        (lambda: cholesky([[1, 0], [0, np.nan]]), r"B\[1, 1\] is nan"),
        (lambda: cholesky(np.eye(2)).refactor(sp.csc_array(np.diag([1, np.inf]))), r"B\[1, 1\] is inf"),
        (lambda: cholesky(sp.eye_array(2) * 1j), "real"),
        (lambda: cholesky(np.eye(2), ordering=[0, 0]), "permutation"),
        (lambda: cholesky(np.eye(2), ordering=[0]), "1 entries"),
        (lambda: cholesky(np.eye(2), ordering="best"), "ordering must be one of"),
        (lambda: cholesky(np.eye(2), n_threads=0), "n_threads"),
        (lambda: cholesky(np.eye(2)).solve([1, 2, 3]), "b has shape"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("layout", ["csc", "csr", "bsr"])
@pytest.mark.parametrize(("array", "value"), [("indices", -1), ("indices", 9), ("indptr", 999), ("indptr", 0)])
def test_corrupt_index_arrays(layout, array, value):
    B = mesh(3, 3).asformat(layout)
    getattr(B, array)[2] = value
    with pytest.raises(ValueError, match=array):
        as_csc(B)


def test_a_factor_too_large_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 2**30)
    n = 30_000
    arrow = sp.coo_array((np.ones(n), (np.arange(n), np.zeros(n, int))), shape=(n, n))
    with pytest.raises(MemoryError, match=r"450,015,000 entries needs 3\.4 GiB"):
        analyze(arrow, ordering="natural")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_a_singular_laplacian_never_passes_in_silence(method, seed):
    weights = sp.triu(mesh(6, 6), 1).tocoo()
    weights.data = np.random.default_rng(seed).uniform(0.1, 1, weights.nnz)
    with pytest.raises((NotPositiveDefiniteError, LinAlgWarning)):
        cholesky(laplacian(weights + weights.T), method=method)


def test_threads_may_make_the_first_factors_of_an_analysis_at_once():
    """The first factor of the column code plans it for all."""
    code = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, matrices, flowsparse.linalg

B, b, worst = matrices.mesh(500, 4), np.ones(2000), 0
with ThreadPoolExecutor(4) as pool:
    for _ in range(300):
        symbolic = flowsparse.linalg.analyze(B, method="column")
        for x in pool.map(lambda _: symbolic.factor(B, n_threads=1).solve(b), range(4)):
            worst = max(worst, np.abs(B @ x - b).max())
print(worst)
"""
    assert float(run_python(code)) < 1e-10
