"""The playback as a loudspeaker gives it out: late, on a clock of its own, and distorted."""

import math
from typing import Any, NamedTuple

import numpy as np

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.hermitian import Real
from dansf_audio.dsp.history import History, write_rows
from dansf_audio.dsp.resampler import Resampler
from dansf_audio.dsp.simd import (
    LANES,
    fma,
    lane_max,
    lane_sum,
    load,
    maximum,
    minimum,
    splat,
    store,
)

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

    def play(self, playback: History, start: int, n: int, played: History) -> None:
        """Write the same, distorted, to `played`."""
        samples = self.delayed(playback, start, n)
        _write_distorted(samples, self.distortion, self.peak, played.data, played.capacity, start)

    def with_terms(self, delayed: Real, emphasis: float) -> tuple[Real, float]:
        """The distorted signal and then each term, all through the filter 1 - emphasis / z.

        delayed: (channels, 1 + n); returns: ((1 + N_TERMS) * channels, n), and the input's peak
        """
        return _emphasised_terms(delayed, self.distortion, self.peak, emphasis)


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
def _terms(samples: Any, peak: float) -> tuple[Any, ...]:
    """Of a vector: three odd powers for saturation, and a square for unequal sides."""
    held = minimum(maximum(samples, splat(-peak)), splat(peak))
    magnitude = maximum(held, 0 - held)
    size = magnitude * (1 / peak)
    return held * size, held * size * size, held * size * size * size, magnitude * size


@audio_kernel
def _write_distorted(
    samples: np.ndarray,
    weights: np.ndarray,
    peak: float,
    data: np.ndarray,
    capacity: int,
    start: int,
) -> None:
    n = samples.shape[1]
    padded = np.zeros(n + LANES, np.float32)
    for row in range(len(samples)):
        for i in range(n):
            padded[i] = samples[row, i]
        for i in range(0, n, LANES):
            sample = load(padded, (i,))
            terms = _terms(sample, peak)
            for term in range(N_TERMS):
                sample += weights[term] * terms[term]
            store(padded, (i,), sample)
        for i in range(n):
            samples[row, i] = padded[i]
    write_rows(data, capacity, np.intp(0), start, samples)


@audio_kernel
def _emphasised_terms(
    delayed: np.ndarray, weights: np.ndarray, peak: float, emphasis: float
) -> tuple[np.ndarray, float]:
    n_channels, n = delayed.shape[0], delayed.shape[1] - 1
    out = np.empty(((1 + N_TERMS) * n_channels, n), np.float32)
    rows, largest = np.zeros((1 + N_TERMS, n + LANES), np.float32), splat(0.0)
    for channel in range(n_channels):
        for i in range(n + 1):
            rows[0, i] = delayed[channel, i]
        for i in range(0, n + 1, LANES):
            sample = load(rows, (0, i))
            largest, terms = maximum(largest, maximum(sample, 0 - sample)), _terms(sample, peak)
            for term in range(N_TERMS):
                store(rows, (1 + term, i), terms[term])
                sample += weights[term] * terms[term]
            store(rows, (0, i), sample)
        for term in range(1 + N_TERMS):
            source, goal = rows[term], out[term * n_channels + channel]
            for i in range(n):
                goal[i] = source[i + 1] - np.float32(emphasis) * source[i]
        rows[0, n:] = 0
    return out, lane_max(largest)
