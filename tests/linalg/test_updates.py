"""Updates and downdates, against the dense factor of the changed matrix."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from matrices import filled, mesh, random_spd, spd_matrices
from scipy.linalg import LinAlgWarning
from scipy.sparse.csgraph import laplacian

from flowsparse._runtime import memory as _memory
from flowsparse.linalg import NotPositiveDefiniteError, _factor, cholesky

METHODS = ["column", "supernodal"]


def within(factor, rank, rng):
    """Random columns for which L has room."""
    columns = factor.L[:, rng.integers(0, len(factor.perm), rank)].toarray() != 0
    return (columns * rng.normal(size=columns.shape) * (rng.random(columns.shape) < 0.7))[np.argsort(factor.perm)]


def anywhere(factor, rank, rng):
    n = len(factor.perm)
    return rng.normal(size=(n, rank)) * (rng.random((n, rank)) < 2.5 / n)


def assert_factors(factor, dense):
    assert np.allclose(factor.L.toarray(), np.linalg.cholesky(dense[factor.perm][:, factor.perm]), atol=1e-10)
    assert np.allclose(dense @ factor.solve(np.ones(len(dense))), 1)


@pytest.mark.parametrize("method", METHODS)
@given(spd_matrices, st.lists(st.sampled_from([within, anywhere]), min_size=1, max_size=3), st.sampled_from([1, 3, 19]))
def test_changes_match_the_dense_factor(method, B, kinds, rank):
    factor, dense, rng = cholesky(B, method=method), B.toarray(), np.random.default_rng(rank)
    perm, changes = factor.perm, []
    for kind in kinds:
        nnz, C = factor.nnz, kind(factor, rank, rng)
        dense = dense + C @ C.T
        assert_factors(factor.update(sp.csr_array(C)), dense)
        assert factor.nnz == filled(sp.csc_array(dense[perm][:, perm])).sum()
        assert kind is anywhere or factor.nnz == nnz
        changes.append(C)
    assert np.allclose(factor.inverse_diagonal(), np.linalg.inv(dense).diagonal())
    copy = pickle.loads(pickle.dumps(factor))
    assert np.array_equal(copy.L.data, factor.L.data)
    assert_factors(copy.refactor(2 * dense), 2 * dense)
    assert_factors(factor.downdate(np.hstack(changes)), B.toarray())
    assert_factors(factor.refactor(dense), dense)
    assert_factors(factor.refactor(B), B.toarray())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("last", ["L", "downdate", "refactor", "pickle", "nnz"])
def test_solves_between_updates_that_add_entries(method, last, monkeypatch):
    """Forty columns take one new analysis, and whatever comes last sees them all."""
    dense, rng, analyses = mesh(9, 9).toarray(), np.random.default_rng(0), []
    factor, sides = cholesky(sp.csc_array(dense), method=method), rng.normal(size=(81, 3))
    monkeypatch.setattr(_factor, "order", lambda *given, order=_factor.order: analyses.append(1) or order(*given))
    for rank in [1, 3] * 10:
        C = anywhere(factor, rank, rng)
        dense = dense + C @ C.T
        assert np.allclose(dense @ factor.update(C).solve(sides), sides, rtol=0, atol=1e-12)
        assert np.allclose(dense @ factor.solve(1j * sides[:, 0]), 1j * sides[:, 0], rtol=0, atol=1e-12)
        assert factor.logdet() == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-13)
    assert 1 <= len(analyses) <= 2 and factor._deferred
    if last == "downdate":
        factor, dense = factor.downdate(C), dense - C @ C.T
    elif last == "refactor":
        factor, dense = factor.refactor(2 * dense), 2 * dense
    elif last == "pickle":
        factor = pickle.loads(pickle.dumps(factor))
    elif last == "nnz":
        assert factor.nnz == filled(sp.csc_array(dense[factor.perm][:, factor.perm])).sum()
    assert_factors(factor, dense)


def test_a_failed_downdate_leaves_deferred_updates_as_they_were():
    link = np.eye(81)[3] - np.eye(81)[70]
    factor = cholesky(mesh(9, 9)).update(link)
    before = factor.solve(np.arange(81))
    with pytest.raises(NotPositiveDefiniteError):
        factor.downdate(100 * link)
    assert np.array_equal(factor.solve(np.arange(81)), before)


@pytest.mark.parametrize("weight", [1, 1e2, 1e6, 1e24])
def test_a_reading_after_a_new_link_costs_no_accuracy(weight):
    """By Sherman and Morrison, for a reading of 1 at the first node to be eliminated."""
    B, link = mesh(6, 6).toarray(), np.eye(36)[3] - np.eye(36)[32]
    factor = cholesky(sp.csc_array(B)).update(link)
    node = np.eye(36)[factor.perm[0]]
    x, response = (
        factor.update(np.sqrt(weight) * node).solve(weight * node),
        np.linalg.solve(B + np.outer(link, link), node),
    )
    assert x == pytest.approx(response / (1 / weight + node @ response), abs=1e-13)


def test_a_supernode_of_several_panels():
    B, rng = random_spd(700, 0.03, 0), np.random.default_rng(0)
    factor = cholesky(B)
    C = np.hstack([within(factor, 10, rng), anywhere(factor, 3, rng)])
    assert_factors(factor.update(C[:, :10]).update(C[:, 10:]), B.toarray() + C @ C.T)
    assert_factors(factor.downdate(C), B.toarray())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("triangle", ["both", "lower", "upper"])
def test_a_downdate_may_add_entries_and_leaves_a_shared_analysis_alone(method, triangle):
    B, c = mesh(7, 7), np.zeros(49)
    c[[0, 48]] = 0.5
    factor = cholesky(B, method=method, triangle=triangle)
    other = factor.symbolic.factor(B)
    assert_factors(factor.downdate(c), B - np.outer(c, c))
    assert factor.nnz > other.nnz and factor.symbolic.ordering == "amd"
    assert_factors(factor.symbolic.factor(B + np.outer(c, c)), B + np.outer(c, c))
    assert_factors(other, B.toarray())
    with pytest.raises(ValueError, match="outside the pattern"):
        other.refactor(B + np.outer(c, c))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [within, anywhere])
def test_a_downdate_that_loses_definiteness_changes_nothing(method, kind):
    B, rng = mesh(12, 12), np.random.default_rng(1)
    factor = cholesky(B, method=method)
    symbolic, L, x = factor.symbolic, factor.L, factor.solve(np.ones(144))
    # The last column of L comes last, when two groups of changes have been made.
    C = np.c_[0.01 * kind(factor, 19, rng), 3 * (np.arange(144) == factor.perm[-1])]
    with pytest.raises(NotPositiveDefiniteError, match="B - C C'") as caught:
        factor.downdate(C)
    assert caught.value.column == factor.perm[-1] and factor.symbolic is symbolic
    assert np.array_equal(factor.L.data, L.data) and np.array_equal(factor.solve(np.ones(144)), x)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_a_downdate_to_a_singular_matrix_never_passes_in_silence(method, seed):
    weights = sp.triu(mesh(6, 6), 1).tocoo()
    weights.data = np.random.default_rng(seed).uniform(0.1, 1, weights.nnz)
    ground = np.eye(36)[5 * seed]
    factor = cholesky(laplacian(weights + weights.T), shift=ground, method=method)
    with pytest.raises((NotPositiveDefiniteError, LinAlgWarning)):
        factor.downdate(ground)


@pytest.mark.parametrize("method", METHODS)
def test_an_exact_observation_costs_no_accuracy(method):
    B = mesh(6, 6).toarray()
    factor = cholesky(B, method=method)
    c = 1e12 * np.eye(36)[factor.perm[0]]
    expected = np.linalg.cholesky((B + np.outer(c, c))[factor.perm][:, factor.perm])
    assert np.allclose(factor.update(c).L.toarray(), expected, rtol=1e-12, atol=1e-14)


def test_a_long_run_of_updates_keeps_all_their_patterns(monkeypatch):
    monkeypatch.setattr(_factor, "_MAX_UNMERGED", 3)
    dense, rng = mesh(8, 8).toarray(), np.random.default_rng(0)
    factor = cholesky(dense)
    for _ in range(20):
        c = within(factor, 1, rng)
        dense += c @ c.T
        assert len(factor.update(c)._unmerged) < 3
    assert_factors(factor, dense)
    assert_factors(factor.refactor(dense), dense)


@pytest.mark.parametrize(
    ("C", "message"),
    [
        (np.ones(3), r"C has shape \(3,\)"),
        (sp.csc_array(np.ones((1, 2))), r"C has shape \(1, 2\)"),
        (1.0, r"C has shape \(\)"),
        ([1, np.nan], r"C\[1\] is nan"),
        ([1j, 0], "real"),
        ([[1, 0], [0, 1e200]], "overflows"),
    ],
)
def test_bad_changes_leave_the_factor(C, message):
    factor = cholesky(np.eye(2))
    with pytest.raises(ValueError, match=message):
        factor.update(C)
    assert factor.logdet() == 0


def test_a_dense_change_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 2**30)
    with pytest.raises(MemoryError, match="Woodbury"):
        cholesky(mesh(30_000)).update(np.ones(30_000))


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("at_once", [True, False])
def test_many_columns_that_leave_a_singular_matrix_do_not_pass_in_silence(seed, at_once):
    rng = np.random.default_rng(seed)
    C = np.eye(30)[:, rng.integers(0, 30, 20)] * rng.uniform(0.1, 1, 20)
    factor = pickle.loads(pickle.dumps(cholesky(laplacian(np.eye(30, k=1) + np.eye(30, k=-1)) + C @ C.T)))
    with pytest.raises((NotPositiveDefiniteError, LinAlgWarning)):
        for columns in [C] if at_once else C.T:
            factor.downdate(columns)


def test_the_diagonal_always_belongs_to_the_pattern():
    B = sp.csc_array([[0, 1.0], [1, 0]])
    L = cholesky(B, shift=3).refactor(B + sp.diags_array([4.0, 3])).L
    assert np.linalg.det((L @ L.T).toarray()) == pytest.approx(11)
