"""The control half of dereverberation: the fit of the prediction filter."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.covariance import RunningCovariance
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real, Tiled, cholesky, zero_matrices
from dansf_audio.dsp.simd import (
    LANES,
    conj,
    load,
    real,
    sqrt,
    store,
)
from dansf_audio.enhancer.spatial.late_prediction import DELAY_FRAMES, RING_FRAMES, Predictors

_BLOCK_FRAMES = 16  # enter the statistics together
# The filter is solved after every block at first, and then ever more seldom.
_AGE_PER_SKIPPED_BLOCK_S, _MOST_BLOCKS_PER_SOLVE = 3.0, 4
_MEMORY_PER_SPATIAL_MEMORY = 4
_LOADING = 1e-3
# The inverse variance that a coefficient is expected to have, and its factor from tap to tap.
# Without this prior, the first seconds of a recording are overfitted and come out worse than they
# went in.
_RIDGE, _RIDGE_GROWTH = 30.0, 1.12
# Each bin's filter is then scaled by the factor that would have been best on unseen frames. That
# turns it down where there is no reverberation, and where the talker has moved.
_SHRINKAGE, _FIRST_SHRINKAGE = (0.1, 1.05), 0.6
_VALIDATION_S, _VALIDATION_PRIOR, _VALIDATION_BINS = 3.0, 0.3, 8
_ABSENT_POWER = 0.07  # the share of a bin's power that is taken to be wanted where no speech is
# The wanted power has a floor, so that the pauses do not outweigh the speech: these shares of its
# running mean, and of the power that is heard in the block.
_MEAN_FLOOR, _MEAN_BLOCKS, _BLOCK_FLOOR = 0.05, 25, 1e-3


class PredictionEstimator:
    """A least-squares fit, each bin weighted by its inverse wanted power.

    weights: the filter for `LatePredictor.advance`, never changed once it is made
    """

    def __init__(
        self, framing: Framing, n_inputs: int, predictors: Predictors, memory_s: float
    ) -> None:
        rows, n_taps, n_bins = predictors
        self._size = len(rows) * n_taps
        self._rows = np.concatenate([np.tile(rows, n_taps), np.arange(n_inputs)])
        lags = np.repeat(DELAY_FRAMES + np.arange(n_taps), len(rows))
        self._lags = np.pad(lags, (0, n_inputs))
        self._covariance = RunningCovariance(len(self._rows), n_bins, self._size)
        self._factor = zero_matrices(self._size, self._size, n_bins)
        self._bands = framing.bands[:, :n_bins].copy()
        self._frame_s = framing.length / 2 / framing.sample_rate
        self._memory_s = _MEMORY_PER_SPATIAL_MEMORY * memory_s
        self._waiting: list[tuple[int, Complex, Real, Complex, Complex]] = []
        self._n_blocks = self._solved_at = 0
        self._mean_wanted = np.zeros(n_bins, np.float32)
        self._validation = np.zeros((2, n_bins), np.float32)
        self._shrinkage = np.full(n_bins, _FIRST_SHRINKAGE, np.float32)
        self._smoothing = _moving_mean(n_bins)
        self._ridge = _RIDGE * _RIDGE_GROWTH ** np.arange(n_taps)
        self.weights = zero_matrices(n_inputs, self._size, n_bins)

    def add(
        self,
        ring: Complex,
        index: int,
        microphones: Complex,
        reference: tuple[Complex, Complex],
        presence: Real,
        used: NDArray[np.bool_],
    ) -> None:
        """Learn from the frame numbered `index` in `LatePredictor.spectra`.

        microphones: (microphones, bins) that frame of the node's own, after dereverberation
        reference: the same of the reference microphone, and what was subtracted from it
        presence: (bands,)
        used: (inputs,) those that may predict
        """
        self._waiting.append((index, microphones, presence, *reference))
        if index - self._waiting[0][0] < _BLOCK_FRAMES - 1:
            return
        recent = [each for each in self._waiting if index - each[0] < 2 * _BLOCK_FRAMES]
        self._waiting = []
        indexes, heard, presences, early, late = map(np.array, zip(*recent, strict=True))
        self._accumulate(ring, indexes, heard, presences)
        self._validate(early[:, : ring.shape[2]], late[:, : ring.shape[2]])
        self._n_blocks += 1
        skipped = self._n_blocks * _BLOCK_FRAMES * self._frame_s // _AGE_PER_SKIPPED_BLOCK_S
        if self._n_blocks - self._solved_at >= min(1 + skipped, _MOST_BLOCKS_PER_SOLVE):
            self._solved_at = self._n_blocks
            self._solve(used)

    def drop(self, rows: range | NDArray[np.intp]) -> None:
        """Make it as if these inputs had always been silent."""
        stacked = np.flatnonzero(np.isin(self._rows, rows))
        self._covariance.drop(stacked)
        self.weights = self.weights.copy()
        self.weights[:, rows] = self.weights[:, :, stacked[stacked < self._size]] = 0

    def _accumulate(
        self, ring: Complex, indexes: np.ndarray, heard: Complex, presence: Real
    ) -> None:
        n_bins = ring.shape[2]
        parts = heard[:, :, :n_bins].view(np.float32)
        level = np.einsum("tmf,tmf->tf", parts, parts)
        level = level[:, ::2] + level[:, 1::2]
        level[:, 1:-1] += (level[:, :-2] + level[:, 2:]) / 2
        level /= 2 * heard.shape[1]
        wanted = level * (_ABSENT_POWER + (1 - _ABSENT_POWER) * presence @ self._bands)
        share = 1 / min(self._n_blocks + 1, _MEAN_BLOCKS)
        self._mean_wanted += share * (wanted.mean(axis=0) - self._mean_wanted)
        floor = _MEAN_FLOOR * self._mean_wanted + _BLOCK_FLOOR * level.mean(axis=0)
        wanted += floor + 1e-7 * level.mean() + TINY
        frames = _stack(ring, indexes, self._lags, self._rows, wanted)
        keep = math.exp(-len(indexes) * self._frame_s / self._memory_s)
        self._covariance.add(frames, np.ones_like(wanted), keep)

    def _validate(self, early: Complex, late: Complex) -> None:
        """Measure how well the filter has predicted frames that it was not fitted to."""
        heard, predicted = early + late, late / self._shrinkage
        agreement = (heard * predicted.conj()).real.sum(axis=0)
        power = (predicted * predicted.conj()).real.sum(axis=0)
        level = ((heard * heard.conj()).real.sum(axis=0) + power) / len(early) + TINY
        self._validation *= math.exp(-len(early) * self._frame_s / _VALIDATION_S)
        self._validation += np.array([agreement, power]) / level

    def _solve(self, used: NDArray[np.bool_]) -> None:
        covariance, used = self._covariance, used[self._rows[: self._size]]
        # The prior on each coefficient is a ridge, in proportion to its input's power.
        places = np.arange(self._size)
        powers = covariance.matrix[:, places, places, 0]
        levels = powers.sum(axis=(0, 2)).reshape(len(self._ridge), -1).sum(axis=0) + TINY
        ridge = np.outer(self._ridge, levels / levels[used.argmax()]).ravel() / covariance.weight[0]
        covariance.matrix[:, places, places, 0] = powers + ridge[:, None]
        cholesky(covariance.matrix, np.full_like(covariance.weight, _LOADING), used, self._factor)
        covariance.matrix[:, places, places, 0] = powers
        agreement, power = self._validation @ self._smoothing
        prior = _VALIDATION_PRIOR
        self._shrinkage = np.clip(
            (agreement + prior * _FIRST_SHRINKAGE) / (power + prior), *_SHRINKAGE
        )
        self.weights = _fit(covariance.matrix, self._factor, self._shrinkage)


@kernel
def _stack(
    ring: Complex, indexes: np.ndarray, lags: np.ndarray, rows: np.ndarray, wanted: Real
) -> Complex:
    """(frames, rows, bins): each row at its lag before each frame, over the wanted amplitude."""
    out = np.empty((len(indexes), len(rows), ring.shape[2]), np.complex64)
    for t in range(len(indexes)):
        for f in range(0, ring.shape[2], LANES):
            scale = 1 / sqrt(load(wanted, (t, f)))
            for k in range(len(rows)):
                frame = (indexes[t] - lags[k]) % RING_FRAMES
                store(out, (t, k, f), load(ring, (frame, rows[k], f)) * scale)
    return out


@kernel
def _fit(covariance: Tiled, factor: Tiled, shrinkage: Real) -> Tiled:
    """The rows below the predictors in `covariance`, times the inverse of the predictors' own."""
    size = factor.shape[1]
    out = np.empty((len(factor), covariance.shape[1] - size, size, 2, LANES), np.float32)
    for tile in range(len(out)):
        for row in range(out.shape[1]):
            for i in range(size):
                value = load(covariance, (tile, size + row, i)) * load(shrinkage, (tile * LANES,))
                for k in range(i):
                    value -= load(out, (tile, row, k)) * conj(load(factor, (tile, i, k)))
                store(out, (tile, row, i), value * real(load(factor, (tile, i, i))))
            for i in range(size - 1, -1, -1):
                value = load(out, (tile, row, i))
                for k in range(i + 1, size):
                    value -= load(out, (tile, row, k)) * load(factor, (tile, k, i))
                store(out, (tile, row, i), value * real(load(factor, (tile, i, i))))
    return out


@cache
def _moving_mean(n_bins: int) -> Real:
    near = np.abs(np.arange(n_bins)[:, None] - np.arange(n_bins)) <= _VALIDATION_BINS
    return (near / near.sum(axis=0)).astype(np.float32)
