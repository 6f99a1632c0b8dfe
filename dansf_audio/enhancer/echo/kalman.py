"""A partitioned frequency-domain Kalman filter, with one uncertainty for each weight.

The microphones share one playback, and so one uncertainty and one Kalman gain. The uncertainty
tunes itself: it grows while the filter's recent changes still predict its error, which the near
talker's voice cannot make them do, and it shrinks while they do the opposite.
"""

import copy
from typing import Self

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.fourier import Fourier
from dansf_audio.dsp.hermitian import Complex, Real
from dansf_audio.dsp.simd import (
    LANES,
    MAX_LANES,
    conj,
    lane_sum,
    load,
    maximum,
    minimum,
    power,
    real,
    splat,
    store,
)
from dansf_audio.enhancer.echo.subtraction import count_bins

FLOOR = 1e-20  # of a power
# Rates and memories are per block.
_NOISE_MEMORY, _TREND_MEMORY = 0.75, 0.93
_WANDER = 1e-4  # the share of the weights' power that becomes uncertain
_LEARNT_SHARE = 0.4  # the error holds half a frame, and neighbouring partitions tell much the same
_LOCAL_SHARE = 0.4  # of the uncertainty's tuning, by a group of bins and not by all
_LEAST_UNCERTAINTY, _MOST_UNCERTAINTY = 1e-7, 6.0  # of the prior
_N_EARLY = 4  # partitions after the first, which change most and are cut to length most often


class KalmanFilter:
    """Spectra are of two blocks, and a ring of them is (partitions, channels, bins).

    prior: (partitions, channels, bins) the expected power of the weights
    weights: (microphones, partitions, channels, bins), replaced as a whole by each update
    head: (microphones, channels, block) the first partition's taps
    misfit: (bins,) the power of the echo that the filter expects to have missed in the last block
    variance: (bins,) that, and the power of all else in the error
    """

    def __init__(self, fourier: Fourier, n_microphones: int, prior: Real) -> None:
        self._fourier, self._prior, self._uncertainty = fourier, prior, prior.copy()
        self.weights: Complex = np.zeros((n_microphones, *prior.shape), np.complex64)
        self._trend = np.zeros(prior.shape, np.complex64)
        self.misfit, self.variance, self._noise = np.zeros((3, prior.shape[2]), np.float32)
        self._first_half = (np.arange(fourier.length) < fourier.length // 2).astype(np.float32)
        self.head = np.zeros((n_microphones, prior.shape[1], fourier.length // 2), np.float32)
        self._growth = np.ones(prior.shape[2] // MAX_LANES, np.float32)

    def resumed(self, weights: Complex) -> Self:
        """A copy that goes on from other weights."""
        other = copy.deepcopy(self, {id(self._fourier): self._fourier})
        other.weights = weights
        return other

    def response(self, weights: Complex) -> Real:
        """(channels, taps), from one microphone's (partitions, channels, bins)."""
        taps = self._fourier.frames(weights)[..., : self._fourier.length // 2]
        return np.concatenate(taps, axis=-1)

    def weigh(self, ring: Complex, newest: int, errors: Complex, row: int) -> None:
        """Judge a block's errors, (microphones, bins), before `update`."""
        self._growth = _weigh(
            ring,
            newest,
            errors,
            row,
            self._uncertainty,
            self._trend,
            self._noise,
            self.misfit,
            self.variance,
        )

    def update(
        self, ring: Complex, newest: int, errors: Complex, row: int, gain: float, doubt: float
    ) -> None:
        """Learn from the block.

        row: the microphone by which the uncertainty is tuned
        gain: a factor for all weights; doubt: the share of their power to add to the uncertainty
        """
        weights = _update(
            ring,
            newest,
            errors,
            row,
            self.weights,
            self._uncertainty,
            self._prior,
            self._trend,
            self.variance,
            self._growth,
            gain,
            doubt,
        )
        # A partition's second half must be zero. The later ones take turns to be cut, for speed.
        early = 1 + newest % _N_EARLY
        late = 1 + _N_EARLY + newest % (weights.shape[1] - 1 - _N_EARLY)
        chosen = np.array([0, early, late])
        taps = self._fourier.frames(weights.take(chosen, axis=1))
        weights[:, chosen] = self._fourier.spectra(taps, self._first_half)
        self.weights, self.head = weights, taps[:, 0, :, : self._fourier.length // 2]


@kernel
def _weigh(
    ring: np.ndarray,
    newest: int,
    errors: np.ndarray,
    row: int,
    uncertainty: np.ndarray,
    trend: np.ndarray,
    noise: np.ndarray,
    misfit: np.ndarray,
    variance: np.ndarray,
) -> np.ndarray:
    """Set the last three arrays. Returns the uncertainty's growth in each group of bins."""
    n_partitions, n_channels, n_bins = uncertainty.shape
    # The error's correlation with what the trend predicts: their product, and their two powers.
    sums = np.zeros((3, n_bins // MAX_LANES))
    products, predictions, sizes = sums[0], sums[1], sums[2]
    for f in range(0, n_bins, LANES):
        missed, predicted, place = splat(0.0), splat(0j), newest % n_partitions
        for partition in range(n_partitions):
            if f >= count_bins(partition, n_bins):
                break
            for channel in range(n_channels):
                played = load(ring, (place, channel, f))
                missed += load(uncertainty, (partition, channel, f)) * power(played)
                predicted += load(trend, (partition, channel, f)) * played
            place = place - 1 if place else n_partitions - 1
        now = splat(0.0)
        for microphone in range(len(errors)):
            now += power(load(errors, (microphone, f))) * (1 / len(errors))
        smooth = _NOISE_MEMORY * load(noise, (f,)) + (1 - _NOISE_MEMORY) * now + FLOOR
        total = 0.5 * missed + smooth
        store(noise, (f,), smooth)
        store(misfit, (f,), 0.5 * missed)
        store(variance, (f,), total)
        error, group = load(errors, (row, f)), f // MAX_LANES
        products[group] += lane_sum(real(conj(predicted) * error) / total)
        predictions[group] += lane_sum(power(predicted) / total)
        sizes[group] += lane_sum(power(error) / total)
    overall = products.sum() / np.sqrt(predictions.sum() * sizes.sum() + FLOOR)
    growth = np.empty(len(products), np.float32)
    for group in range(len(growth)):
        local = products[group] / np.sqrt(predictions[group] * sizes[group] + FLOOR)
        growth[group] = np.exp(_LOCAL_SHARE * local + (1 - _LOCAL_SHARE) * overall)
    return growth


@kernel
def _update(
    ring: np.ndarray,
    newest: int,
    errors: np.ndarray,
    row: int,
    weights: np.ndarray,
    uncertainty: np.ndarray,
    prior: np.ndarray,
    trend: np.ndarray,
    variance: np.ndarray,
    growth: np.ndarray,
    gain: float,
    doubt: float,
) -> np.ndarray:
    n_microphones, n_partitions, n_channels, n_bins = weights.shape
    out, inverse = np.empty_like(weights), np.empty_like(variance)
    for f in range(n_bins):
        inverse[f] = 0.5 / variance[f]
    for partition in range(n_partitions):
        place = (newest - partition) % n_partitions
        for channel in range(n_channels):
            n_used = count_bins(partition, n_bins)
            for microphone in range(n_microphones):
                for f in range(n_used, n_bins, LANES):
                    store(out, (microphone, partition, channel, f), splat(0j))
            for f in range(0, n_used, LANES):
                at = partition, channel, f
                played, unknown = load(ring, (place, channel, f)), load(uncertainty, at)
                step = unknown * load(inverse, (f,))
                kalman_gain, size = step * conj(played), splat(0.0)
                for microphone in range(n_microphones):
                    place_of_weight = microphone, partition, channel, f
                    change = kalman_gain * load(errors, (microphone, f))
                    weight = gain * load(weights, place_of_weight) + change
                    store(out, place_of_weight, weight)
                    size += power(weight)
                    if microphone == row:
                        kept = _TREND_MEMORY * load(trend, at) + FLOOR * (1 + 1j)  # not subnormal
                        store(trend, at, kept + change)
                size = size * (1 / n_microphones)
                unknown *= (1 - _LEARNT_SHARE * step * power(played)) * growth[f // MAX_LANES]
                expected = load(prior, at)
                unknown += (_WANDER + doubt) * size + _LEAST_UNCERTAINTY * expected
                most = _MOST_UNCERTAINTY * maximum(expected, size)
                store(uncertainty, at, minimum(unknown, most))
    return out
