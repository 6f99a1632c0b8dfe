"""The paper's step 5: every output is made from the updating node's signals z_q.

The updating node changes with each frame, and so does the tree. This therefore works on
overlapped spectra, which need no past of z_q. That costs a whole frame of delay, and two more
numbers per sample and stream.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.hermitian import inner
from dansf_audio.dsp.history import History
from dansf_audio.enhancer.node.user_problems import NodeMatrices
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.solvers.posed_problem import Covariances, PosedProblem
from dansf_audio.enhancer.spatial.compressor import CompressorGoal, nearest_in_span
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics
from dansf_audio.enhancer.spatial.subspace import LOADING
from dansf_audio.fusion.links import Links
from dansf_audio.fusion.solvers import Array
from dansf_audio.fusion.topology import shortest_path_tree

Spectra = NDArray[np.complex64]
_PENDING_FRAMES = 16
_BASIS_LOADING = 1e-5


class Mix(NamedTuple):
    """A node's coefficients for one turn.

    basis: (streams, inputs, bins) makes z_q, if this node is the updating one
    weights: (streams + 1, bins) F_kq, then a weight that bridges the start with the reference
    gains: (2, bins) as in `OutputGain`
    """

    updating_node: int
    basis: Spectra | None
    weights: Spectra
    gains: NDArray[np.float32]


class Received(NamedTuple):
    end: int
    updating_node: int
    spectra: Spectra  # z_q, then the node's own reference


class Synthesis:
    """The audio half. `received` holds the last frames, for the control half."""

    def __init__(self, plan: Plan, heard: History, early: History) -> None:
        self._plan, self._heard, self._early = plan, heard, early
        self._samples = np.zeros(plan.framing.length, np.float32)
        self.received: deque[Received] = deque(maxlen=_PENDING_FRAMES)

    def analyse(self, end: int) -> Spectra:
        return self._plan.framing.analyse(self._early, end)

    def take(self, end: int, shared: Spectra, mix: Mix, reference: int, kept: float) -> None:
        """Add a frame of z_q to the output. kept: as `Filters.kept_reverberation`"""
        framing = self._plan.framing
        spectra = np.vstack([shared, framing.analyse(self._early, end, reference)])
        self.received.append(Received(end, mix.updating_node, spectra))
        fused = inner(mix.weights[None], spectra[None])[0]
        late = framing.analyse(self._heard, end, reference)[0] - spectra[-1]
        removed = spectra[-1] + np.float32(kept) * late - fused
        samples = framing.frames(mix.gains[0] * fused + mix.gains[1] * removed)
        samples *= framing.window
        samples[: framing.hop] += self._samples[framing.hop :]
        self._samples = samples

    def read(self, clock: int, n: int) -> NDArray[np.float32]:
        """The samples must lie within one hop."""
        return self._samples[clock % self._plan.framing.hop :][:n]


def send_to_all(links: Links, root: int, kind: str, payload: Array) -> dict[int, Array]:
    """Send a payload down the tree of shortest paths from `root`. Returns what each node holds."""
    held = {root: payload}
    for node, parent in shortest_path_tree(links.graph, root).items():
        held[node] = links.send(parent, node, kind, held[parent])
    return held


def disseminate(links: Links, end: int, nodes: Sequence[tuple[Synthesis, Mix, int, float]]) -> None:
    """Step 4d for the frame that ends at `end`. nodes: each one's arguments for `take`."""
    updating = nodes[0][1].updating_node
    synthesis, mix, *_ = nodes[updating]
    assert mix.basis is not None
    spectra = synthesis.analyse(end)
    held = send_to_all(links, updating, "audio", (mix.basis.conj() * spectra).sum(axis=1))
    for node, (synthesis, mix, reference, kept) in enumerate(nodes):
        synthesis.take(end, held[node], mix, reference, kept)


class BroadcastMixer:
    """The control half. Each node's z_q has a basis of its own, and so statistics of its own.

    received_matrices: for each updating node, the problem's matrices in its basis
    """

    def __init__(
        self, plan: Plan, node: int, problem: PosedProblem, matrices: NodeMatrices
    ) -> None:
        self._node, self._problem, self._matrices = node, problem, matrices
        self.received: deque[Received] = deque()
        self._presences: deque[tuple[int, NDArray[np.float32]]] = deque(maxlen=_PENDING_FRAMES)
        self._loading = np.full(problem.n_bins, LOADING, np.float32)
        widths = [min(plan.settings.streams, plan.n_inputs(k)) for k in sorted(plan.graph)]
        self._statistics = [
            SpeechStatistics(width + 1, plan.framing, plan.settings.memory_s) for width in widths
        ]
        self._solutions = [
            np.tile(np.eye(width, problem.n_outputs, dtype=complex), (problem.n_bins, 1, 1))
            for width in widths
        ]
        self.received_matrices = [np.zeros_like(matrices.rows[:, [0] * width]) for width in widths]

    def learn(self, end: int, presence: NDArray[np.float32]) -> None:
        """The presence may be known before a frame's z_q comes, or after."""
        self._presences.append((end, presence))
        known = dict(self._presences)
        while self.received and self.received[0].end <= end:
            frame = self.received.popleft()
            if frame.end in known:
                self._statistics[frame.updating_node].add(frame.spectra, known[frame.end])

    def turn(self, updating_node: int, goal: CompressorGoal) -> Mix:
        """Solve the node's problem on z_q alone, equation (13). The gains are left at one.

        goal: from the node's own solution, whose span is z_q if this is its turn
        """
        statistics, current = self._statistics[updating_node], self._solutions[updating_node]
        n_bins, width = current.shape[:2]
        self._solutions[updating_node] = solution = self._problem.solve(
            Covariances.from_tiled(*statistics.matrices(), self._loading, n_bins),
            inputs=np.arange(width),
            references=np.array([width]),
            matrices=self._matrices.by_name(self.received_matrices[updating_node]),
            current=current,
            node=self._node,
        )
        confidence = statistics.confidence()
        weights = np.zeros((width + 1, len(confidence)), np.complex64)
        weights[:width, :n_bins] = solution[:, :, 0].T * confidence[:n_bins]
        weights[width] = 1 - confidence
        basis = None
        if updating_node == self._node:
            anchors = np.argsort(~goal.used, kind="stable")[:width]
            basis = nearest_in_span(goal.span[:width], goal.mixture, anchors, _BASIS_LOADING)
        return Mix(updating_node, basis, weights, np.ones((2, len(confidence)), np.float32))
