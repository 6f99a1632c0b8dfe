"""The filter that makes one of a node's messages.

Its outputs span the node's own part of the speech subspace, as in equation (4). Any basis of that
span would do for the paper, but the receiver's running statistics go stale whenever the streams
change. So stream i is the signal in the span that is nearest to input i, at that input's power,
which keeps its speech steady through every update. And the filter moves only part of the way at
each turn.
"""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.fir import UNROLL, Taps
from dansf_audio.dsp.fir_design import SpatialDesign
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, add_multiple, inner, multiply, output_power
from dansf_audio.enhancer.spatial.beamformer import Beamformer
from dansf_audio.enhancer.spatial.subspace import project

_LOADING = 1e-3


class Compressor:
    """rows: the node's inputs that it compresses, in rising order
    pinned: whether the first stream stays the first input as it is
    """

    def __init__(
        self,
        framing: Framing,
        rows: NDArray[np.intp],
        width: int,
        *,
        lookahead: int,
        step: float,
        pinned: bool,
    ) -> None:
        self._rows, self._pinned = rows, int(pinned)
        self._step, self._turns = step, 0
        self._design: SpatialDesign | None = None
        selection = np.eye(width, len(rows), dtype=np.float32)[:, :, None]
        self.taps = Taps(rows, np.pad(selection, ((0, 0), (0, 0), (UNROLL - 1, 0))), 0)
        if pinned < width < len(rows) and self._step:
            self._weights = np.repeat(selection, framing.n_bins, 2).astype(np.complex64)
            self._design = SpatialDesign(
                framing,
                lookahead,
                framing.length // 4,
                rows,
                self._weights,
            )
            self.taps = self._design.taps

    def update(self, beamformer: Beamformer, live: NDArray[np.bool_]) -> None:
        """On the node's turn. live: which of its inputs carry sound."""
        if self._design is None:
            return
        statistics, rows = beamformer.statistics, self._rows
        # A stream with no live input to follow stays as it is. If it faded, it would later grow
        # faster than the receiver could learn.
        anchors = np.flatnonzero(live[rows])[: len(self._weights)]
        moving = slice(self._pinned, len(anchors))
        if len(anchors) <= self._pinned:
            return
        basis = beamformer.vectors[: len(anchors)].take(rows, 1)
        mixture = _part(statistics.mixture.matrix, rows)
        wanted = nearest_in_span(basis, mixture, anchors, _LOADING)
        for weights, anchor in zip(wanted, anchors, strict=True):
            powers = mixture[anchor, anchor].real, output_power(mixture, weights)
            weights *= np.sqrt(powers[0] / (powers[1] + _LOADING * powers[0] + TINY))
        # At first there are no old statistics to spoil.
        self._turns += 1
        step = max(self._step, 2 / (self._turns + 1)) * statistics.trust()
        self._weights[moving] += step * (wanted[moving] - self._weights[moving])
        self._design.follow(self._weights, lambda: _part(statistics.total(), rows))
        self.taps = self._design.taps


def _part(matrix: NDArray[np.complex64], rows: NDArray[np.intp]) -> NDArray[np.complex64]:
    return matrix.take(rows, 0).take(rows, 1)


@kernel
def nearest_in_span(
    basis: np.ndarray, covariance: np.ndarray, anchors: np.ndarray, loading: float
) -> np.ndarray:
    """For each anchor, the mix of the filters in `basis` whose output is nearest to that input.

    basis and the result: (streams, inputs, bins). This is `fusion.solvers.nearest_mix`, compiled.
    """
    basis, images = basis.copy(), np.empty_like(basis)
    powers = np.empty((len(basis), basis.shape[2]), np.float32)
    for index in range(len(basis)):
        images[index] = multiply(covariance, basis[index])
        floor = np.float32(loading) * np.abs(inner(basis[index], images[index]).real)
        for earlier in range(index):
            overlap = -inner(images[earlier], basis[index]) / (powers[earlier] + TINY)
            add_multiple(basis[index], basis[earlier], overlap)
            add_multiple(images[index], images[earlier], overlap)
        powers[index] = np.abs(inner(basis[index], images[index]).real) + floor
    out = np.empty_like(basis)
    for index in range(len(anchors)):
        out[index] = project(basis, powers, images, np.ones_like(powers), anchors[index])
    return out
