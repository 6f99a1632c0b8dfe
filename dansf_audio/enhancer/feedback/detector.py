"""Finding the partitions and bands in which feedback is left, and how much.

The error is correlated with the playback of each partition. Feedback that is left makes that
correlation steady. A sound that only resembles its own past, such as a tone or a vowel, makes it
turn at the shift's frequency. Only what is more steady than turning counts as feedback.
"""

import cmath
import math

import numpy as np

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import Complex, Real
from dansf_audio.dsp.simd import (
    LANES,
    MAX_LANES,
    aligned_zeros,
    conj,
    lane_sum,
    load,
    maximum,
    power,
    splat,
    store,
)
from dansf_audio.enhancer.feedback import N_PARTITIONS, SHIFT_HZ

BAND = MAX_LANES  # bins: 500 Hz
_N_SPEECH_BANDS = 16
_LATEST_START = 14  # the partition, after 224 ms, past which only a path's tail is looked for
# Per block. A long memory finds weak feedback, and a short one follows a howl.
_FORGETTING, _FORGETTING_IN_HOWL = 0.982, 0.95
_TURNING_WEIGHT = 0.66
# A bin's score is its squared correlation over that which chance gives. These are thresholds: for
# a bin, for the sum of a band's scores above that, and for the mean excess over the speech bands.
_BIN_SCORE = 3.4
_BAND_SCORE, _BAND_SCORE_ON_PATH = 22.0, 6.5
_WIDE_SCORE, _WIDE_SCORE_ON_PATH = 0.25, 0.1
_HOWL_BAND_FACTOR, _HOWL_WIDE_SCORE = 1.1, 0.9
_NARROW_GAIN, _WIDE_GAIN = 1.5, 5.0  # from the measured misalignment to that which is reported
_MOST_OVER_WIDE = 20.0
_DECAY = 0.25  # a path that is found in one partition is expected to go on in the next
_MOST_MISALIGNMENT = 100.0


class FeedbackDetector:
    """Call `step` once for each block.

    misalignment: (partitions, playback, bands) the squared error of the path; 0 if none is seen
    """

    def __init__(self, framing: Framing, n_playback: int) -> None:
        block, shape = framing.length // 2, (N_PARTITIONS, n_playback, framing.n_bins)
        self._turn = cmath.exp(-2j * math.pi * SHIFT_HZ * block / framing.sample_rate)
        self._howls = False
        self._correlations = aligned_zeros((2, *shape), np.complex64)  # steady, and turning
        self._sums = aligned_zeros((2, *shape), np.float32)  # their variance, and their weights
        self.misalignment = np.zeros((*shape[:2], -(-block // BAND)), np.float32)

    def step(
        self, played: Complex, n_blocks: int, error: Complex, noise: Real, on_path: np.ndarray
    ) -> bool:
        """Whether so much feedback is left that it howls.

        played: (partitions, playback, bins) a ring, whose newest slot follows from `n_blocks`
        error, noise: (bins,) one signal's error, and the error's smoothed power
        on_path: (partitions, playback) where a path is known already, so less proof is needed
        """
        self._howls = _detect(
            played,
            n_blocks,
            error / noise,
            1 / noise,
            on_path,
            _FORGETTING_IN_HOWL if self._howls else _FORGETTING,
            self._turn,
            self._correlations,
            self._sums,
            self.misalignment,
        )
        return self._howls


@audio_kernel
def _detect(
    played: np.ndarray,
    n_blocks: int,
    weighted_error: np.ndarray,
    weights: np.ndarray,
    on_path: np.ndarray,
    forgetting: float,
    turn: complex,
    correlations: np.ndarray,
    sums: np.ndarray,
    misalignment: np.ndarray,
) -> bool:
    n_partitions, n_playback, n_bands = misalignment.shape
    n_wide = min(n_bands, _N_SPEECH_BANDS)
    scatter = math.sqrt(_N_SPEECH_BANDS / n_wide)
    narrow, by_chance, howls = np.empty(n_bands), np.empty(n_bands), False
    for partition in range(n_partitions):
        slot = (n_blocks - partition) % n_partitions
        # Until a path shows there, only the playback's sum and the speech bands are searched.
        is_near = partition == 0 or on_path[partition, 0] or on_path[partition - 1, 0]
        n_searched = n_bands if is_near else n_wide
        for channel in range(n_playback):
            for band in range(n_bands):
                before = misalignment[partition - 1, channel, band] if partition else 0.0
                misalignment[partition, channel, band] = _DECAY * before
            if not is_near and (channel or partition > _LATEST_START):
                continue
            least = _BAND_SCORE_ON_PATH if on_path[partition, channel] else _BAND_SCORE
            follows_path = on_path[partition, channel] or on_path[max(partition - 1, 0), channel]
            least_wide_score = scatter * (_WIDE_SCORE_ON_PATH if follows_path else _WIDE_SCORE)
            wide_steady = wide_turning = wide_information = 0.0
            for band in range(n_searched):
                steady_scores = turning_scores = excesses = errors = splat(0.0)
                variances = squared_weights = splat(0.0)
                for k in range(band * BAND, (band + 1) * BAND, LANES):
                    first, second = (0, partition, channel, k), (1, partition, channel, k)
                    source = load(played, (slot, channel, k))
                    # The small terms keep the sums from numbers that slow the arithmetic down.
                    product = conj(source) * load(weighted_error, (k,)) + (1e-12 + 1e-12j)
                    steady = load(correlations, first) * forgetting + product
                    turning = load(correlations, second) * (forgetting * turn) + product
                    variance = load(sums, first) * forgetting**2 + power(product) + 1e-12
                    weight = load(sums, second) * forgetting + 1e-9
                    weight += power(source) * load(weights, (k,))
                    store(correlations, first, steady)
                    store(correlations, second, turning)
                    store(sums, first, variance)
                    store(sums, second, weight)

                    score, rival = power(steady) / variance, power(turning) / variance
                    excess = maximum(score - _TURNING_WEIGHT * rival - _BIN_SCORE, splat(0.0))
                    steady_scores += score
                    turning_scores += rival
                    excesses += excess
                    errors += excess * power(steady) / (weight * weight)
                    variances += variance
                    squared_weights += weight * weight
                band_score, narrow[band] = lane_sum(excesses), 0.0
                if band_score > least:
                    confidence = (band_score - least) / (band_score + least)
                    narrow[band] = _NARROW_GAIN * confidence * lane_sum(errors) / band_score
                    howls |= band_score > _HOWL_BAND_FACTOR * least
                by_chance[band] = lane_sum(variances) / lane_sum(squared_weights)
                if band < n_wide:
                    wide_steady += lane_sum(steady_scores) / (BAND * n_wide)
                    wide_turning += lane_sum(turning_scores) / (BAND * n_wide)
                    wide_information += 1 / (by_chance[band] * n_wide)

            wide_score = wide_steady - 1 - _TURNING_WEIGHT * max(wide_turning - 1, 0)
            howls |= wide_score > _HOWL_WIDE_SCORE
            for band in range(n_searched):
                unit = min(by_chance[band], _MOST_OVER_WIDE / wide_information)
                found = max(narrow[band], _WIDE_GAIN * (wide_score - least_wide_score) * unit)
                found = max(found, misalignment[partition, channel, band])
                misalignment[partition, channel, band] = min(found, _MOST_MISALIGNMENT)
    return howls
