"""The audio half of dereverberation: late reverberation, predicted from past frames."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real, Tiled
from dansf_audio.dsp.history import History
from dansf_audio.dsp.simd import (
    LANES,
    aligned_zeros,
    lane_sum,
    load,
    power,
    splat,
    store,
)

DELAY_FRAMES = 3
RING_FRAMES = 96


class Predictors(NamedTuple):
    """What a node predicts from: `n_taps` frames of each of these rows, in the first bins."""

    rows: NDArray[np.intp]
    n_taps: int
    n_bins: int


class LatePredictor:
    """Applies the prediction filter. Frames overlap by half, whatever the control path's hop is.

    spectra: (frames, inputs, bins) a ring of the inputs' past, which the control half reads
    late: (inputs, frame) its first `step` samples are the late reverberation after the last frame
    """

    def __init__(self, framing: Framing, n_inputs: int, predictors: Predictors) -> None:
        self._framing = Framing(framing.sample_rate, low_delay=False)
        self._rows, self.step = predictors.rows, self._framing.hop
        self.spectra = aligned_zeros((RING_FRAMES, n_inputs, predictors.n_bins), np.complex64)
        self._predicted = np.zeros((n_inputs, framing.n_bins), np.complex64)
        self._work = aligned_zeros((len(self._rows) * predictors.n_taps, 2, LANES), np.float32)
        self.late = np.zeros((n_inputs, self._framing.length), np.float32)

    def advance(self, inputs: History, end: int, index: int, weights: Tiled) -> None:
        """Analyse the frame numbered `index`, which ends at `end`, and predict what follows it.

        weights: a matrix of (inputs, predictors) per bin, the newest frame's rows first
        """
        framing = self._framing
        spectra = framing.analyse(inputs, end)
        _predict(spectra, self.spectra, index, self._rows, weights, self._work, self._predicted)
        _overlap_add(framing.frames(self._predicted), framing.window, self.late)


@audio_kernel
def _overlap_add(frames: Real, window: Real, out: Real) -> None:
    """Move `out` on by half a frame, and add the windowed frames to it."""
    step = len(window) // 2
    for row in range(len(out)):
        for i in range(step):
            later = np.uintp(step + i)
            out[row, i] = out[row, later] + frames[row, i] * window[i]
            out[row, later] = frames[row, later] * window[later]


@audio_kernel
def _predict(
    spectra: Complex,
    ring: Complex,
    newest: int,
    rows: np.ndarray,
    weights: Tiled,
    work: Real,
    out: Complex,
) -> None:
    """Store the newest frame, and predict the first one that starts where it ends."""
    n_bins = ring.shape[2]
    for row in range(len(spectra)):
        for f in range(0, n_bins, LANES):
            store(ring, (newest % RING_FRAMES, row, f), load(spectra, (row, f)))
    for f in range(0, n_bins, LANES):
        for tap in range(len(work) // len(rows)):
            frame = (newest + 2 - DELAY_FRAMES - tap) % RING_FRAMES
            for index in range(len(rows)):
                store(work, (tap * len(rows) + index,), load(ring, (frame, rows[index], f)))
        for row in range(len(out)):
            value = splat(0j)
            for k in range(len(work)):
                value += load(weights, (f // LANES, row, k)) * load(work, (k,))
            store(out, (row, f), value)
    # Reverberation decays. A far louder prediction means a muted input or a filter that is stale.
    for row in range(len(out)):
        heard = predicted = splat(0.0)
        for f in range(0, n_bins, LANES):
            heard += power(load(ring, (newest % RING_FRAMES, row, f)))
            predicted += power(load(out, (row, f)))
        scale = math.sqrt(4 * lane_sum(heard) / (lane_sum(predicted) + TINY))
        if scale < 1:
            for f in range(0, n_bins, LANES):
                store(out, (row, f), load(out, (row, f)) * scale)
