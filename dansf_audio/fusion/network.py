"""The paper's Algorithm 1: the order of the updates, and the messages of each."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from dansf_audio.errors import UserError
from dansf_audio.fusion.data import LocalData
from dansf_audio.fusion.diagnosis import Diagnosis, diagnose
from dansf_audio.fusion.links import Links
from dansf_audio.fusion.local import solve_locally
from dansf_audio.fusion.node import Node, stack_rows
from dansf_audio.fusion.observations import Block, IterationData, NamedArrays, checked_matrix
from dansf_audio.fusion.problem import Problem
from dansf_audio.fusion.solvers import Array, adjoint
from dansf_audio.fusion.topology import as_graph, checked_tree, shortest_path_tree

Pruning = Callable[[nx.Graph, int], Mapping[int, int] | nx.Graph]
Order = Callable[[int, Sequence[int]], int]


class Network:
    """Nodes 0..K-1 that each solve their own problem, one `step` at a time.

    problems: one per node
    channels: M_k, one number for all nodes or one per node
    n_outputs: Q
    graph: a networkx graph, an adjacency matrix, or "full", "line", "ring", "star" or "random"
    forgetting: 0 uses each block alone; above 0, the weight that old statistics keep per block
    prune: (graph, updating node) -> {node: parent} or a networkx tree; shortest paths if None
    order: (iteration, nodes that reach each other) -> the updating one; round robin if None
    start: the first compressors, stacked, (..., channels, outputs); drawn from `seed` if None
    seed: also draws a "random" graph
    as_printed: compress with X_kk as the paper does, which needs a fully connected graph

    `graph` is the network's own copy, and may be edited between steps.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        channels: int | Sequence[int],
        n_outputs: int,
        graph: Any = "full",
        *,
        forgetting: float = 0.0,
        prune: Pruning | None = None,
        order: Order | None = None,
        start: ArrayLike | None = None,
        seed: int = 0,
        as_printed: bool = False,
    ) -> None:
        if isinstance(problems, Problem) or not len(problems):
            raise UserError("the network has no list of problems: give one problem per node")
        sizes = np.full(len(problems), channels) if np.ndim(channels) == 0 else np.array(channels)
        if len(sizes) != len(problems):
            raise UserError(f"{len(problems)} problems have {len(sizes)} sizes: give one each")
        if not isinstance(n_outputs, int | np.integer) or n_outputs < 1:
            raise UserError(f"n_outputs is {n_outputs!r}: give a whole number, 1 or more")
        if not 0 <= forgetting < 1:
            raise UserError(f"forgetting is {forgetting}: give at least 0 and less than 1")
        if forgetting and as_printed:
            raise UserError("the printed algorithm has no running statistics: set forgetting=0")
        self.n_outputs = int(n_outputs)
        self.iteration = 0
        self._forgetting, self._as_printed = forgetting, as_printed
        self._prune, self._order, self._seed = prune, order, seed
        self._nodes: list[Node] = []
        self._rows: list[slice] = []
        for problem, size in zip(problems, sizes.tolist(), strict=True):
            self._append(problem, size)
        self._links = Links(as_graph(graph, len(problems), seed))
        self._trees: dict[int, dict[int, int]] = {}
        self._parts: dict[int, set[int]] = {}
        self._sampled = False
        self._started = start is not None
        if start is not None:
            self._start_from(checked_matrix(start, "start"))

    @property
    def graph(self) -> nx.Graph:
        """Remove or add links and nodes here. Parts that are cut off carry on by themselves."""
        return self._links.graph

    @property
    def n_channels(self) -> int:
        """M. A node that has left keeps its rows in the data, where they are ignored."""
        return int(self._rows[-1].stop)

    def add_node(self, problem: Problem, channels: int, neighbours: Sequence[int]) -> int:
        """Let a new node join, and return its number. Its rows come last in the data."""
        for neighbour in neighbours:
            if neighbour not in self.graph:
                raise UserError(f"node {neighbour!r} is not in the graph: link to one that is")
        index = self._append(problem, channels)
        self.graph.add_node(index)
        self.graph.add_edges_from((index, neighbour) for neighbour in neighbours)
        return index

    def step(self, data: IterationData) -> None:
        """One iteration, on a `Block` or on `Exact` statistics."""
        self._check(data)
        if not self._started:
            self._start_from(self._random_filter(data))
        for index in self.graph:
            if not (isinstance(index, int | np.integer) and 0 <= index < len(self._nodes)):
                raise UserError(f"the graph's node {index!r} has no problem: use add_node")
            if self.iteration and index not in self._parts:
                self._nodes[index].restart()
        parts = list(nx.connected_components(self.graph))
        for part in parts:
            root = self._choose(sorted(part))
            self._iterate(data, root, self._tree(root))
        self._parts = {index: part for part in parts for index in part}
        self._sampled = isinstance(data, Block)
        self.iteration += 1

    def output(self, node: int, signal: str = "y") -> Array:
        """z_k of the last block (15), (..., outputs, samples), or the node's filtered matrix."""
        fused = self._active_node(node).fused
        if not self._sampled or signal not in fused:
            raise UserError(f"the last step had no samples of {signal!r}: give a Block with them")
        return adjoint(self._nodes[node].mix) @ fused[signal]

    def filter(self, node: int) -> Array:
        """X_k, (..., channels, outputs), gathered from all nodes at no cost in messages.

        The rows of nodes that it did not reach in the last step are zero.
        """
        mix = self._active_node(node).mix
        part = self._parts[node]
        blocks = [n.block if n.index in part else np.zeros(n.block.shape) for n in self._nodes]
        return stack_rows(blocks) @ mix

    def cost(self, node: int, data: IterationData) -> Array:
        """The cost of `filter(node)` on the whole network's data, (...)."""
        central = self._central_data(node, data, self.filter(node))
        return self._nodes[node].problem.cost(central.current, central)

    def central(self, node: int, data: IterationData) -> Array:
        """X_k*: the centralised solution, (..., channels, outputs); the nearest, if many."""
        self._check(data)
        current = self.filter(node) if node in self._parts else self._random_filter(data)
        central = self._central_data(node, data, current)
        return solve_locally(self._nodes[node].problem, central, node, keep_null_space=False)

    def diagnose(self, data: IterationData, *, tolerance: float = 1e-4) -> Diagnosis:
        """Whether the central solutions span one subspace, as Assumption 1 demands."""
        return diagnose({node: self.central(node, data) for node in sorted(self.graph)}, tolerance)

    def traffic(self) -> dict[tuple[int, int, str], int]:
        """Real numbers sent so far, by (sender, receiver, name of the signal or matrix).

        The Q x Q matrices go by the name "update".
        """
        return self._links.counts()

    def _iterate(self, data: IterationData, root: int, parents: dict[int, int]) -> None:
        inboxes: dict[int, dict[int, NamedArrays]] = {index: {} for index in (root, *parents)}
        for index, parent in reversed(parents.items()):
            sensed, received = data.sense(self._rows[index]), list(inboxes.pop(index).values())
            message = self._nodes[index].forward(sensed, received)
            inboxes[parent][index] = self._send(index, parent, message)

        branches = inboxes[root]
        sensed = data.sense(self._rows[root])
        solved, realignment = self._nodes[root].update(data, sensed, list(branches.values()))

        gains = dict(zip(branches, solved, strict=True))
        for index, parent in parents.items():
            gain = gains[index if parent == root else parent]
            gains[index] = self._links.send(parent, index, "update", gain)
            self._nodes[index].apply_update(
                data,
                gains[index],
                self._links.send(parent, index, "update", realignment),
                self._send(parent, index, self._nodes[parent].fused),
            )

    def _send(self, sender: int, receiver: int, arrays: NamedArrays) -> NamedArrays:
        return {name: self._links.send(sender, receiver, name, x) for name, x in arrays.items()}

    def _choose(self, part: list[int]) -> int:
        if self._order is None:
            return part[self.iteration % len(part)]
        root = self._order(self.iteration, part)
        if root not in part:
            raise UserError(f"the order chose node {root!r}: return one of {part}")
        return int(root)

    def _tree(self, root: int) -> dict[int, int]:
        if self._prune is None:
            tree = shortest_path_tree(self.graph, root)
        else:
            tree = checked_tree(self.graph, root, self._prune(self.graph, root))
        if tree != self._trees.get(root):
            self._nodes[root].clear_branch_statistics()
            self._trees[root] = tree
        return tree

    def _append(self, problem: Problem, size: int) -> int:
        index = len(self._nodes)
        if not isinstance(problem, Problem):
            raise UserError(
                f"node {index}'s problem is no Problem object: give one, such as MMSE()"
            )
        if not isinstance(size, int | np.integer) or size < 1:
            raise UserError(f"node {index} has {size!r} channels: give a whole number, 1 or more")
        first = self._rows[-1].stop if self._rows else 0
        self._rows.append(slice(first, first + size))
        block = np.zeros((size, self.n_outputs))
        self._nodes.append(
            Node(index, problem, block, forgetting=self._forgetting, as_printed=self._as_printed)
        )
        return index

    def _start_from(self, start: Array) -> None:
        shape = (self.n_channels, self.n_outputs)
        if start.shape[-2:] != shape:
            raise UserError(f"start has shape {start.shape}: its last two axes must be {shape}")
        for node, rows in zip(self._nodes, self._rows, strict=True):
            node.block = start[..., rows, :].copy()
        self._started = True

    def _random_filter(self, data: IterationData) -> Array:
        shape = (2, *data.batch, self.n_channels, self.n_outputs)
        real, imaginary = np.random.default_rng(self._seed).standard_normal(shape)
        return real + 1j * imaginary if data.dtype.kind == "c" else real

    def _check(self, data: IterationData) -> None:
        if not isinstance(data, IterationData):
            raise UserError('the data must be a Block or Exact: try Block({"y": y})')
        data.check_channels(self.n_channels)

    def _central_data(self, node: int, data: IterationData, current: Array) -> LocalData:
        self._check(data)
        if node not in range(len(self._nodes)):
            raise UserError(f"there is no node {node!r}: give 0 to {len(self._nodes) - 1}")
        return data.describe(node, data.sense(slice(None)), current)

    def _active_node(self, node: int) -> Node:
        if node not in self._parts:
            raise UserError(f"node {node!r} took no part in the last step: call step with it first")
        return self._nodes[node]
