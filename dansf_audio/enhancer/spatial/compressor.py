"""The filter that makes one of a node's messages.

Its outputs span the node's own part of the speech subspace, as in equation (4). Any basis of that
span would do for the paper, but the receiver's running statistics go stale whenever the streams
change. So stream i is the signal in the span that is nearest to input i, at that input's power,
which keeps its speech steady through every update. And the filter moves only part of the way at
each turn.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.fir import TAP_STEP, Taps
from dansf_audio.dsp.fir_design import SpatialDesign
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import (
    TINY,
    Complex,
    Real,
    Tiled,
    diagonal,
    inner,
    multiply,
    output_power,
    submatrix,
)
from dansf_audio.enhancer.spatial.subspace import project

_LOADING = 1e-3


class CompressorGoal(NamedTuple):
    """What a node's newest solution asks of its compressors.

    span: (components, inputs, bins) as in a `Solution`
    mixture: the inputs' covariance where there is speech
    total: gives their covariance over all frames
    confidence: (bins,) how far to follow it, from 0 to 1
    used: (inputs,) those that may have weight
    """

    span: Complex
    mixture: Tiled
    total: Callable[[], Tiled]
    confidence: Real
    used: NDArray[np.bool_]


def combine_goals(goals: Sequence[CompressorGoal]) -> CompressorGoal:
    """One goal for several outputs: each one's first component, then each one's second."""
    if len(goals) == 1:
        return goals[0]
    spans = np.stack([goal.span for goal in goals], axis=1)
    return CompressorGoal(
        span=spans.reshape(-1, *spans.shape[2:]),
        mixture=np.sum([goal.mixture for goal in goals], axis=0),
        total=goals[0].total,
        confidence=np.max([goal.confidence for goal in goals], axis=0),
        used=np.logical_or.reduce([goal.used for goal in goals]),
    )


class Compressor:
    """The taps for one message, and their update.

    rows: the node's inputs that it compresses, in rising order
    anchors: for each stream, the place in `rows` of the input that it starts as
    n_fixed: how many first streams always stay those inputs as they are
    """

    def __init__(
        self,
        framing: Framing,
        rows: NDArray[np.intp],
        anchors: NDArray[np.intp],
        *,
        lookahead: int,
        step: float,
        n_fixed: int,
    ) -> None:
        self._rows, self._anchors = rows, anchors
        self._n_fixed = self._n_always_fixed = n_fixed
        self._order = np.concatenate([anchors, np.setdiff1d(np.arange(len(rows)), anchors)])
        self._step, self._turns = step, 0
        self._design: SpatialDesign | None = None
        selection = np.eye(len(rows), dtype=np.float32)[anchors, :, None]
        self.taps = Taps(rows, np.pad(selection, ((0, 0), (0, 0), (TAP_STEP - 1, 0))), 0)
        if n_fixed < len(anchors) < len(rows) and step:
            self._weights = np.repeat(selection, framing.n_bins, 2).astype(np.complex64)
            self._design = SpatialDesign(
                framing, lookahead, framing.length // 4, rows, self._weights
            )
            self.taps = self._design.taps

    def fix(self, n_fixed: int) -> None:
        """From now on, keep this many first streams as the inputs that they started as."""
        n_fixed = max(n_fixed, self._n_always_fixed)
        if self._design and n_fixed > self._n_fixed:
            weights = self._design.weights.copy()
            selection = np.eye(len(self._rows))[self._anchors[:n_fixed], :, None]
            weights[:n_fixed] = self._weights[:n_fixed] = selection
            self._design.restart(weights)
            self.taps = self._design.taps
        self._n_fixed = n_fixed

    def update(self, goal: CompressorGoal) -> None:
        """Move towards the node's newest solution. Call this on the node's turn."""
        if self._design is None:
            return
        rows = self._rows
        # A stream with no input to follow stays as it is. If it faded, it would later grow faster
        # than the receiver could learn.
        used = goal.used[rows]
        anchors = self._order[used[self._order]][: len(self._anchors)]
        moving = slice(self._n_fixed, len(anchors))
        if len(anchors) <= self._n_fixed:
            return
        mixture = submatrix(goal.mixture, rows)
        # Beside fixed streams, the free ones need only span the leading components.
        n_free = len(anchors) - self._n_fixed
        basis = goal.span[:n_free].take(rows, 1)
        wanted = nearest_in_span(basis, mixture, anchors[moving], _LOADING)
        powers = np.array([diagonal(mixture, anchor) for anchor in anchors[moving]])
        found = output_power(mixture, wanted) + _LOADING * powers + TINY
        wanted *= np.sqrt(powers / found)[:, None]
        # At first there are no old statistics to spoil.
        self._turns += 1
        step = max(self._step, 2 / (self._turns + 1)) * goal.confidence
        self._weights[moving] += step * (wanted - self._weights[moving])
        used[self._anchors[: self._n_fixed]] = used[self._anchors[len(anchors) :]] = True
        self._design.follow(self._weights, lambda: submatrix(goal.total(), rows), used)
        self.taps = self._design.taps


def nearest_in_span(
    basis: Complex, covariance: Tiled, anchors: NDArray[np.intp], loading: float
) -> Complex:
    """For each anchor, the mix of the filters in `basis` whose output is nearest to that input.

    basis and the result: (streams, inputs, bins). This is the fast form of
    `fusion.solvers.nearest_mix`.
    """
    basis, images = basis.copy(), multiply(covariance, basis)
    powers = np.float32(loading) * np.abs(inner(basis, images).real)
    for index in range(len(basis)):
        done, later = slice(index, index + 1), slice(index + 1, None)
        powers[done] += np.abs(inner(basis[done], images[done]).real)
        overlaps = (images[done].conj() * basis[later]).sum(axis=1) / (powers[index] + TINY)
        basis[later] -= basis[done] * overlaps[:, None]
        images[later] -= images[done] * overlaps[:, None]
    return project(powers, basis, images, anchors)
