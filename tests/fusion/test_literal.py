"""The network equals Algorithm 1, written out slowly with every full filter X_k kept."""

import networkx as nx
import numpy as np
import pytest
from numpy.linalg import inv

from dansf_audio.fusion import Block
from dansf_audio.fusion.topology import make_graph


def h(matrix):
    return matrix.conj().T


def solve(kind, y, B, d, mix):
    R = y @ h(y) / y.shape[1]
    if kind == "mmse":
        return inv(R) @ y @ h(d) / y.shape[1]
    if kind == "lcmv":
        return inv(R) @ B @ inv(h(B) @ inv(R) @ B) @ h(mix)
    Bk = B @ mix
    return -inv(R) @ Bk / np.sqrt(np.trace(h(Bk) @ inv(R) @ Bk).real)


def iterate(kind, graph, rows, X, last, q, y, B, d, mixes, as_printed):
    """One iteration. X[k] is node k's full filter, and `last` is the previous updating node."""
    K, Q = len(rows), X[0].shape[1]
    compressor = [X[k if as_printed else last][rows[k]] for k in range(K)]
    tree = nx.bfs_tree(graph, q, sort_neighbors=sorted)
    branches = [{n, *nx.descendants(tree, n)} for n in graph[q]]

    def collect(data):  # (5) to (9)
        sums = [sum(h(compressor[k]) @ data[rows[k]] for k in branch) for branch in branches]
        return np.vstack([data[rows[q]], *sums])

    y_local, B_local = collect(y), collect(B)
    X_local = solve(kind, y_local, B_local, d[q], mixes[q])  # (10)
    Xq = np.zeros_like(X[q])
    Mq = len(y[rows[q]])
    Xq[rows[q]] = X_local[:Mq]  # (12), (13)
    for number, branch in enumerate(branches):
        G = X_local[Mq + number * Q : Mq + (number + 1) * Q]
        for k in branch:
            Xq[rows[k]] = compressor[k] @ G
    z, Z = h(X_local) @ y_local, h(X_local) @ B_local  # (14)
    F = [np.eye(Q) if k == q else solve(kind, z, Z, d[k], mixes[k]) for k in range(K)]  # (15)
    return [Xq @ F[k] for k in range(K)], [h(F[k]) @ z for k in range(K)]  # (16), (17)


@pytest.mark.parametrize("as_printed", [False, True])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("topology", ["full", "line", "ring", "star", "random"])
def test_filters_and_outputs_equal_the_literal_version(
    mixture, kind, topology, is_complex, as_printed
):
    sizes = [3, 2, 4, 2, 3]
    model = mixture(kind, sizes, 2, is_complex=is_complex, batch=(2,))
    graph, start = make_graph(topology, 5, seed=1), model.draw(model.size, 2)
    network = model.network(graph, start=start, as_printed=as_printed)
    rows = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
    filters = [[entry] * 5 for entry in start]
    for i in range(7):
        y, d = model.samples(40)
        network.step(Block({"y": y}, matrices={"B": model.matrix}, own={"d": d}))
        for b in range(2):
            data = y[b], model.matrix[b], [x[b] for x in d], [x[b] for x in model.mixes]
            filters[b], outputs = iterate(
                kind, graph, rows, filters[b], (i - 1) % 5, i % 5, *data, as_printed
            )
            for k in range(5):
                assert np.allclose(network.filter(k)[b], filters[b][k], rtol=0, atol=1e-7)
                assert np.allclose(network.output(k)[b], outputs[k], rtol=0, atol=1e-7)


def test_the_printed_algorithm_is_the_same_only_when_fully_connected(mixture):
    model = mixture("trace", [4] * 5, 2)
    errors = {}
    for topology in ("full", "line"):
        cured, printed = model.network(topology), model.network(topology, as_printed=True)
        for _ in range(20 if topology == "full" else 100):
            cured.step(model.exact())
            printed.step(model.exact())
        errors[topology] = model.error(cured), model.error(printed)
    assert errors["full"][0] == pytest.approx(errors["full"][1], rel=1e-4)
    assert errors["line"][0] < 1e-10
    assert errors["line"][1] > 1e-3
