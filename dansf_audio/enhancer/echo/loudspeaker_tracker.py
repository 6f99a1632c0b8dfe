"""Follows what changes the whole echo at once: the delay, its drift, the gain and the distortion.

These are a few numbers, which each block measures in hundreds of bins. An extended Kalman filter
on them is therefore far quicker than the long filter could be.
"""

import copy
from typing import Self

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.hermitian import Complex, Real
from dansf_audio.dsp.simd import LANES, conj, lane_sum, load, maximum, power, real, splat, store
from dansf_audio.enhancer.echo.delay_line import N_TERMS, REACH, Loudspeaker

# The state's places. Times are in blocks.
_DRIFT, _DELAY, _GAIN, _FIRST_TERM = range(4)
_MOST_DRIFT = 2e-3
# The standard deviations of the state at first, and of its change in one block.
_PRIOR = np.array([3e-4, 1e-4, 0.1, *[0.3] * N_TERMS])
_WANDER = np.array([1e-6, 1.2e-5, 1.5e-3, *[1e-3] * N_TERMS])
_INDEPENDENT_SHARE = 0.3  # of the bins: neighbours in frequency and in time share their errors
_SURPRISING = 3.5  # standard deviations
_MEASURED_BINS = 256
_TREND_MEMORY = 0.95
_PEAK_MEMORY = 0.9998


class LoudspeakerTracker:
    """After each `update`:

    gain: the factor by which the echo has just changed
    surprise: from 0 to 1, by how much of itself the predicted echo was clearly wrong
    """

    def __init__(self, block: int, n_bins: int, loudspeaker: Loudspeaker, longest: int) -> None:
        self.loudspeaker, self._block, self._longest = loudspeaker, block, longest
        self.gain, self.surprise = 1.0, 0.0
        self._trend = np.zeros(len(_PRIOR))
        self._phases = (np.pi * np.arange(n_bins)).astype(np.float32)  # of a delay of one block
        self._covariance = np.diag(_PRIOR**2)

    def resumed(self, loudspeaker: Loudspeaker) -> Self:
        """A copy that goes on from another state, whose delay is known to a fifth of a sample."""
        other = copy.deepcopy(self)
        other.loudspeaker = loudspeaker
        other._covariance[_DELAY, _DELAY] += (0.2 / self._block) ** 2
        return other

    def coast(self, end: int) -> None:
        """Let the delay drift up to `end`, with nothing to learn from."""
        self.loudspeaker = self.loudspeaker._replace(instant=end, delay=self._delay_at(end, 0.0))
        self.surprise = 0.0

    def update(
        self,
        end: int,
        echo: Complex,
        terms: Complex,
        weights: Complex,
        error: Complex,
        variance: Real,
        peak: float,
    ) -> None:
        """Learn from one microphone's block.

        echo, error, variance: (bins,) the predicted echo, what it left, and that error's power
        terms: (blocks, N_TERMS, channels, bins) a ring of the distortion's terms
        weights: (partitions, channels, bins); peak: the block's largest sample of playback
        """
        old, newest = self.loudspeaker, end // self._block
        information, gradient = _measure(
            echo, terms, newest, weights, error, variance, self._phases
        )
        peak = max(peak, old.peak * _PEAK_MEMORY)
        growth = max(1 - old.peak / peak, 0.0)
        change, self.surprise = _correct(
            self._covariance, self._trend, growth, information, gradient
        )
        drift, delay, gain = change[:_FIRST_TERM].tolist()
        self.gain = min(max(1 + gain, 0.5), 2.0)
        drift = min(max(old.drift + drift, -_MOST_DRIFT), _MOST_DRIFT)
        self.loudspeaker = Loudspeaker(
            instant=end,
            delay=self._delay_at(end, delay * self._block),
            drift=0.0 if old.delay < REACH else drift,
            distortion=(1 - growth) * old.distortion + change[_FIRST_TERM:],
            peak=peak,
        )

    def _delay_at(self, end: int, correction: float) -> float:
        if self.loudspeaker.delay < REACH:  # too short to be interpolated, and so fixed
            return self.loudspeaker.delay
        return float(min(max(self.loudspeaker.delay_at(end) + correction, REACH), self._longest))


@kernel
def _measure(
    echo: np.ndarray,
    terms: np.ndarray,
    newest: int,
    weights: np.ndarray,
    error: np.ndarray,
    variance: np.ndarray,
    phases: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations of the error on the echo's derivatives by each part of the state."""
    size, n_tiles = _FIRST_TERM + N_TERMS, min(len(echo), _MEASURED_BINS) // LANES
    slopes = np.empty((size, n_tiles, 2, LANES), np.float32)
    spreads = np.empty(n_tiles * LANES, np.float32)
    for tile in range(n_tiles):
        f = tile * LANES
        # A sudden error, as when the near talker begins, is not yet in the variance.
        store(spreads, (f,), maximum(load(variance, (f,)), 0.7 * power(load(error, (f,)))))
        store(slopes, (_GAIN, tile), load(echo, (f,)))
        store(slopes, (_DELAY, tile), load(echo, (f,)) * load(phases, (f,)) * -1j)
        for term in range(N_TERMS):
            total = splat(0j)
            for partition in range(len(terms)):
                place = (newest - partition) % len(terms)
                for channel in range(terms.shape[2]):
                    weight = load(weights, (partition, channel, f))
                    total += weight * load(terms, (place, term, channel, f))
            store(slopes, (_FIRST_TERM + term, tile), total)
    information, gradient = np.zeros((size, size)), np.zeros(size)
    weighted = np.empty((n_tiles, 2, LANES), np.float32)
    for i in range(_DELAY, size):
        along = splat(0.0)
        for tile in range(n_tiles):
            store(weighted, (tile,), conj(load(slopes, (i, tile))) / load(spreads, (tile * LANES,)))
            along += real(load(weighted, (tile,)) * load(error, (tile * LANES,)))
        gradient[i] = 2 * _INDEPENDENT_SHARE * lane_sum(along)
        for j in range(_DELAY, i + 1):
            along = splat(0.0)
            for tile in range(n_tiles):
                along += real(load(weighted, (tile,)) * load(slopes, (j, tile)))
            # The error holds only the second half of the slopes' two blocks.
            information[i, j] = information[j, i] = _INDEPENDENT_SHARE * lane_sum(along)
    return information, gradient


@kernel
def _correct(
    covariance: np.ndarray,
    trend: np.ndarray,
    growth: float,
    information: np.ndarray,
    gradient: np.ndarray,
) -> tuple[np.ndarray, float]:
    """One step of the Kalman filter. Returns the state's change, and the surprise.

    trend: the sum of the recent changes
    growth: the share of the playback's range that is new, and whose distortion is unknown
    """
    size = len(gradient)
    for i in range(size):
        covariance[_DELAY, i] += covariance[_DRIFT, i]
    for i in range(size):
        covariance[i, _DELAY] += covariance[i, _DRIFT]
        covariance[i, i] += _WANDER[i] ** 2
    for i in range(_FIRST_TERM, size):
        covariance[i, i] += (growth * _PRIOR[i]) ** 2
    surprise = 0.0
    for i in (_DELAY, _GAIN):  # a step that is far past chance is taken at once
        known = information[i, i] + 1e-20
        if gradient[i] ** 2 > _SURPRISING**2 * 2 * _INDEPENDENT_SHARE * known:
            covariance[i, i] += 0.1 * (gradient[i] / known) ** 2
            if i == _GAIN:
                surprise = min(abs(gradient[i]) / known, 1.0)
    _invert(covariance)
    for i in range(size):
        for j in range(size):
            covariance[i, j] += information[i, j]
        covariance[i, i] += 1e-3 * information[i, i]  # more than its rounding errors
    _invert(covariance)
    change = np.zeros(size, np.float32)
    for i in range(size):
        for j in range(size):
            change[i] += covariance[i, j] * gradient[j]
    # The long filter hides much of an error in these. So while their corrections keep one sign,
    # they are less certain than they seem.
    for i, share in ((_DRIFT, 0.3), (_GAIN, 0.15)):
        trend[i] = _TREND_MEMORY * trend[i] + change[i]
        covariance[i, i] += (share * trend[i]) ** 2
    return change, surprise


@kernel
def _invert(matrix: np.ndarray) -> None:
    """Gauss-Jordan elimination in place, for a positive definite matrix."""
    size = len(matrix)
    for k in range(size):
        pivot, matrix[k, k] = 1 / matrix[k, k], 1.0
        for j in range(size):
            matrix[k, j] *= pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
