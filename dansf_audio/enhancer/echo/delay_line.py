"""The playback as a loudspeaker gives it out: late, on a clock of its own, and distorted."""

import math
from typing import NamedTuple

import numpy as np

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.hermitian import Real
from dansf_audio.dsp.history import History
from dansf_audio.dsp.resampler import Resampler
from dansf_audio.dsp.simd import LANES, fma, lane_sum, load, splat

REACH = 16  # the samples that interpolation needs on each side. A shorter delay is a whole number
N_TERMS = 4  # of the distortion
_SINCS = Resampler(half_taps=REACH).table


class Loudspeaker(NamedTuple):
    """What happens to the playback before the room's linear response.

    delay: in samples, at the input sample `instant`
    drift: the delay's growth per sample
    distortion: (N_TERMS,) the weights of the terms that `_terms` gives
    peak: the playback's largest magnitude, to which those terms are scaled
    """

    instant: int
    delay: float
    drift: float
    distortion: Real
    peak: float

    def delay_at(self, instant: int) -> float:
        return self.delay + self.drift * (instant - self.instant)

    def delayed(self, playback: History, start: int, n: int) -> Real:
        """(channels, n): the playback for the instants from `start` on, not yet distorted.

        playback: holds all of its capacity twice, which is over twice the delay and `n`
        """
        out = np.empty((len(playback.data), n), np.float32)
        timing = self.instant, self.delay, self.drift
        _interpolate(playback.data, playback.capacity, _SINCS, *timing, start, out)
        return out

    def played(self, playback: History, start: int, n: int) -> Real:
        """(channels, n): the same, distorted."""
        samples = self.delayed(playback, start, n)
        _distort(samples, self.distortion, self.peak)
        return samples

    def with_terms(self, delayed: Real, emphasis: float) -> Real:
        """The distorted signal and then each term, all through the filter 1 - emphasis / z.

        delayed: (channels, 1 + n); returns: (1 + N_TERMS, channels, n)
        """
        return _emphasised_terms(delayed, self.distortion, self.peak, np.float32(emphasis))


@audio_kernel
def _interpolate(
    data: np.ndarray,
    capacity: int,
    sincs: np.ndarray,
    instant: int,
    delay: float,
    drift: float,
    start: int,
    out: np.ndarray,
) -> None:
    """`Resampler.read` on a `History`. Each sample's position depends on its instant alone."""
    n_phases = len(sincs) - 1
    base = (start - capacity // 2) % capacity + capacity // 2  # with room on both sides
    for i in range(out.shape[1]):
        if delay < REACH:
            for row in range(len(out)):
                out[row, i] = data[row, np.uintp(base + i - int(delay))]
            continue
        late = max(delay + drift * (start + i - instant), REACH)
        whole = math.ceil(late)
        fine = (whole - late) * n_phases
        phase, first = int(fine), base + i - whole - REACH + 1
        for row in range(len(out)):
            total = splat(0.0)
            for tap in range(0, 2 * REACH, LANES):
                below, above = load(sincs, (phase, tap)), load(sincs, (phase + 1, tap))
                sinc = below + (fine - phase) * (above - below)
                total = fma(sinc, load(data, (row, first + tap)), total)
            out[row, i] = lane_sum(total)


@audio_kernel
def _terms(sample: np.float32, peak: np.float32) -> tuple[np.float32, ...]:
    """Three odd powers for saturation, and a square for a difference between the two sides."""
    held = min(max(sample, -peak), peak)
    size = abs(held) / peak
    return held * size, held * size * size, held * size * size * size, abs(held) * size


@audio_kernel
def _distort(samples: np.ndarray, weights: np.ndarray, peak: float) -> None:
    first, second, third, fourth = weights[0], weights[1], weights[2], weights[3]
    for row in range(len(samples)):
        for i in range(samples.shape[1]):
            a, b, c, d = _terms(samples[row, i], np.float32(peak))
            samples[row, i] += first * a + second * b + third * c + fourth * d


@audio_kernel
def _emphasised_terms(
    delayed: np.ndarray, weights: np.ndarray, peak: float, emphasis: np.float32
) -> np.ndarray:
    n_channels, n = delayed.shape[0], delayed.shape[1] - 1
    out = np.empty((1 + N_TERMS, n_channels, n), np.float32)
    rows = np.empty((1 + N_TERMS, n + 1), np.float32)
    for channel in range(n_channels):
        for i in range(n + 1):
            rows[0, i] = delayed[channel, i]
            rows[1, i], rows[2, i], rows[3, i], rows[4, i] = _terms(rows[0, i], np.float32(peak))
        _distort(rows[:1], weights, peak)
        for term in range(1 + N_TERMS):
            for i in range(n):
                out[term, channel, i] = rows[term, i + 1] - emphasis * rows[term, i]
    return out
