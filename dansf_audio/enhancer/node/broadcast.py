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

from dansf_audio.dsp.hermitian import TINY, batched, inner
from dansf_audio.dsp.history import History
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics
from dansf_audio.enhancer.spatial.subspace import LOADING, SpeechSubspace, project
from dansf_audio.fusion.gevd import blind_lcmv, loaded, low_rank_wiener
from dansf_audio.fusion.links import Links
from dansf_audio.fusion.topology import shortest_path_tree

Spectra = NDArray[np.complex64]
_PENDING_FRAMES = 16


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


def disseminate(
    plan: Plan, links: Links, end: int, nodes: Sequence[tuple[Synthesis, Mix, int, float]]
) -> None:
    """Step 4d for the frame that ends at `end`. nodes: each one's arguments for `take`."""
    updating = nodes[0][1].updating_node
    synthesis, mix, *_ = nodes[updating]
    assert mix.basis is not None
    spectra = synthesis.analyse(end)
    held = {updating: (mix.basis.conj() * spectra).sum(axis=1)}
    for node, parent in shortest_path_tree(plan.graph, updating).items():
        held[node] = links.send(parent, node, "audio", held[parent])
    for node, (synthesis, mix, reference, kept) in enumerate(nodes):
        synthesis.take(end, held[node], mix, reference, kept)


class BroadcastMixer:
    """The control half. Each node's z_q has a basis of its own, and so statistics of its own."""

    def __init__(self, plan: Plan, index: int) -> None:
        self._plan, self._index = plan, index
        self.received: deque[Received] = deque()
        self._presences: deque[tuple[int, NDArray[np.float32]]] = deque(maxlen=_PENDING_FRAMES)
        self._statistics = [
            SpeechStatistics(self._width(node) + 1, plan.framing, plan.settings.memory_s)
            for node in sorted(plan.graph)
        ]

    def learn(self, end: int, presence: NDArray[np.float32]) -> None:
        """The presence may be known before a frame's z_q comes, or after."""
        self._presences.append((end, presence))
        known = dict(self._presences)
        while self.received and self.received[0].end <= end:
            frame = self.received.popleft()
            if frame.end in known:
                self._statistics[frame.updating_node].add(frame.spectra, known[frame.end])

    def turn(self, updating_node: int, subspace: SpeechSubspace) -> Mix:
        """Solve the node's problem on z_q alone. The gains are left at one."""
        settings, statistics = self._plan.settings, self._statistics[updating_node]
        width = self._width(updating_node)
        mixture, noise = (batched(each).astype(complex) for each in statistics.matrices())
        cross = mixture[:, :width, width:]
        mixture = mixture[:, :width, :width]
        noise = loaded(noise[:, :width, :width], LOADING) + TINY * np.eye(width)
        if settings.problem == "lcmv":
            solution = blind_lcmv(mixture, noise, cross)
        else:
            weight = settings.speech_distortion_weight
            solution = low_rank_wiener(mixture, noise, cross, settings.rank, weight)
        confidence = statistics.confidence()
        weights = np.vstack([solution[:, :, 0].T * confidence, 1 - confidence]).astype(
            np.complex64, "C"
        )
        basis = None
        if updating_node == self._index:
            rows = np.argsort(~subspace.used, kind="stable")[:width]
            parts = subspace.values[:width], subspace.vectors[:width], subspace.images[:width]
            basis = project(*parts, rows)
        return Mix(updating_node, basis, weights, np.ones((2, len(confidence)), np.float32))

    def _width(self, node: int) -> int:
        return min(self._plan.settings.streams, self._plan.n_inputs(node))
