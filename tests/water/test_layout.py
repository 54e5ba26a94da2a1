"""The numbering of the kernels, against what `layout.py` says of it."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from flowsparse.datasets import sample_path
from flowsparse.water import WaterNetwork, read_inp
from flowsparse.water._plan.layout import Layout, Topology


def random_topology(seed):
    """Long paths, trees, rings, parallel links and lone nodes."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 70)
    heads = np.flatnonzero(rng.random(n - 1) < 0.95) + 1
    tails = np.where(rng.random(len(heads)) < rng.choice([0, 0.3]), rng.integers(heads), heads - 1)
    ends = np.vstack([np.column_stack([tails, heads]), rng.integers(n, size=(rng.integers(6), 2))])
    ends = rng.permuted(rng.permutation(n)[ends[ends[:, 0] != ends[:, 1]]], axis=1).astype(np.int32)
    share = rng.choice([0, 0.03, 0.3])
    special, fixed, kept, leaking = (rng.random(size) < share for size in (len(ends), n, n, n))
    return Topology(ends, special, fixed, kept, np.flatnonzero(leaking & ~fixed).astype(np.int32), 0)


@pytest.mark.parametrize("seed", range(60))
def test_degenerate_graphs_are_numbered_as_described(seed):
    ends, special, fixed, kept, outlets, *_ = topology = random_topology(seed)
    layout, n = Layout(topology), len(fixed)
    nodes, tails, heads, starts = layout.nodes, layout.tails, layout.heads, layout.rank_start
    assert sorted(nodes) == list(range(n + 1)) and np.array_equal(nodes[layout.node_slots], np.arange(n))
    assert np.array_equal(nodes[layout.ground : layout.n_core], [n, *np.flatnonzero(fixed)])
    assert np.all(layout.node_slots[kept] < layout.n_core)

    assert np.array_equal(layout.links[layout.link_slots], np.arange(len(ends)))
    assert np.array_equal(layout.links[: starts[0]], [*np.flatnonzero(special), *[-1] * len(outlets)])
    placed = nodes[np.column_stack([tails, heads])]
    assert np.array_equal(placed[layout.link_slots], np.where(layout.signs[:, None] > 0, ends, ends[:, ::-1]))
    assert placed[layout.links < 0].tolist() == [[node, n] for node in outlets]

    far, n_arcs = heads[: starts[1]].copy(), starts[1]
    own_node = np.arange(len(tails)) + layout.n_core - n_arcs
    assert np.all(np.diff(starts, 2) <= 0)
    for first, stop in pairwise(starts[1:]):
        chains = slice(starts[0], starts[0] + stop - first)
        assert np.array_equal(tails[first:stop], far[chains]) and np.array_equal(far[chains], own_node[first:stop])
        far[chains] = heads[first:stop]
    assert np.array_equal(far, layout.arc_heads) and np.all(np.maximum(far, tails[:n_arcs]) < layout.n_core)
    trees = slice(starts[-1], None)
    assert np.array_equal(heads[trees], own_node[trees]) and np.all(tails[trees] < heads[trees])

    inner = np.maximum(far, tails[:n_arcs]) < layout.ground
    graph = sp.coo_array((np.ones(inner.sum()), (tails[:n_arcs][inner], far[inner])), shape=(layout.ground + 1,) * 2)
    part = connected_components(graph, directed=False)[1][:-1]
    assert set(part[layout.anchors]) == set(part)
    assert {node for node in (*tails[: starts[0]], *heads[: starts[0]]) if node < layout.ground} <= set(layout.anchors)


@pytest.mark.parametrize(("table", "column"), [("links", "start"), ("links", "end"), ("demands", "node")])
@pytest.mark.parametrize("position", [-1, 16])
def test_a_damaged_pickle_cannot_point_outside_the_nodes(table, column, position):
    state, network = read_inp(sample_path("town.inp")).__getstate__(), object.__new__(WaterNetwork)
    state[table][column][3] = position
    network.__setstate__(state)
    with pytest.raises(ValueError, match=f"at node {position}, but there are 16"):
        network.solve()


def test_a_warning_lists_its_nodes_in_the_order_of_the_network():
    network = read_inp(sample_path("town.inp"))
    network.elevation += 500 * (network.node_kind == "junction")
    (warning,) = (each for each in network.solve().warnings if each.kind == "negative_pressure")
    assert len(warning.ids) > 5 and list(warning.ids) == sorted(warning.ids, key=network.node_index)
