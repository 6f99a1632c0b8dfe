"""The audio half of an echo canceller: a long filter that adds no delay.

The filter is cut into partitions of one block. The first is applied sample by sample. The others
meet only playback from earlier blocks, so their sum for a whole block is made at its start, by
overlap-save.
"""

from typing import NamedTuple

import numpy as np

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.fir import FadingFilter, Taps
from dansf_audio.dsp.fourier import Fourier
from dansf_audio.dsp.hermitian import Complex, Real
from dansf_audio.dsp.history import History
from dansf_audio.dsp.simd import LANES, load, splat, store
from dansf_audio.enhancer.echo.delay_line import Loudspeaker

_N_FULL_PARTITIONS, _N_LOW_BINS = 6, 272  # above 8.5 kHz, rooms soon absorb sound


class EchoFilter(NamedTuple):
    """A finished estimate of the echo path, which is never changed.

    identity: stays the same object for as long as the loudspeaker's delay changes smoothly
    head: the first partition
    weights: (microphones, partitions, channels, bins) the spectra of all partitions
    """

    identity: object
    loudspeaker: Loudspeaker
    head: Taps
    weights: Complex


class EchoSubtractor:
    """Takes up new coefficients at each multiple of `block`, which no piece may cross."""

    def __init__(self, block: int, playback: History) -> None:
        self._block, self._playback, self._fourier = block, playback, Fourier(2 * block)
        self._played = History(len(playback.data), 4 * block, 3 * block)
        self._ones = np.ones(2 * block, np.float32)
        self._filter: EchoFilter | None = None
        # These exist while there is a filter.
        self._head: FadingFilter
        self._spectra: Complex  # a ring, (partitions, channels, bins)
        self._tail: Real  # (microphones, two blocks), of which the second is the present one

    def subtract(self, microphones: Real, start: int, echo_filter: EchoFilter | None) -> Real:
        """(microphones, samples) without the echo. The playback must be written up to their end."""
        within, n = start % self._block, microphones.shape[1]
        if within == 0:
            self._begin_block(start, echo_filter)
        if self._filter is None:
            return microphones
        self._filter.loudspeaker.play(self._playback, start, n, self._played)
        head = self._head.apply(self._filter.head, self._played, start, n)
        return _subtract(microphones, head, self._tail, self._block + within)

    def _begin_block(self, start: int, echo_filter: EchoFilter | None) -> None:
        previous, self._filter = self._filter, echo_filter
        if echo_filter is None:
            return
        if previous is None or previous.identity is not echo_filter.identity:
            self._head = FadingFilter(echo_filter.head, fade=1)
            self._spectra = np.zeros(echo_filter.weights.shape[1:], np.complex64)
            for end in range(start - len(self._spectra) * self._block, start, self._block):
                echo_filter.loudspeaker.play(self._playback, end, self._block, self._played)
                self._transform(end + self._block)
        else:
            self._transform(start)
        tail = convolve(echo_filter.weights, self._spectra, start // self._block + 1, 1)
        self._tail = self._fourier.frames(tail)

    def _transform(self, end: int) -> None:
        offset = (end - 2 * self._block) % self._played.capacity
        spectra = self._fourier.windowed(self._played.data, offset, self._ones)
        self._spectra[end // self._block % len(self._spectra)] = spectra


@audio_kernel
def count_bins(partition: int, n_bins: int) -> int:
    """How many of a partition's bins are used."""
    return n_bins if partition < _N_FULL_PARTITIONS else min(n_bins, _N_LOW_BINS)


@audio_kernel
def convolve(weights: np.ndarray, spectra: np.ndarray, newest: int, first: int) -> np.ndarray:
    """(microphones, bins): the sum over the partitions from `first` on.

    spectra: (partitions, channels, bins), a ring whose place `newest` meets the first partition
    """
    n_microphones, n_partitions, n_channels, n_bins = weights.shape
    out = np.empty((n_microphones, n_bins), np.complex64)
    totals = np.empty((n_bins // LANES, 2, LANES), np.float32)
    for microphone in range(n_microphones):
        for f in range(len(totals)):
            store(totals, (f,), splat(0j))
        for partition in range(first, n_partitions):
            place = (newest - partition) % len(spectra)
            for channel in range(n_channels):
                for f in range(count_bins(partition, n_bins) // LANES):
                    weight = load(weights, (microphone, partition, channel, f * LANES))
                    product = weight * load(spectra, (place, channel, f * LANES))
                    store(totals, (f,), load(totals, (f,)) + product)
        for f in range(len(totals)):
            store(out, (microphone, f * LANES), load(totals, (f,)))
    return out


@audio_kernel
def _subtract(microphones: np.ndarray, head: np.ndarray, tail: np.ndarray, at: int) -> np.ndarray:
    """A muted microphone holds no echo, so digital silence stays silent."""
    out = np.empty(microphones.shape, np.float32)
    for row in range(len(out)):
        for i in range(microphones.shape[1]):
            sample, echo = microphones[row, i], head[row, i] + tail[row, np.uintp(at + i)]
            out[row, i] = sample - echo if sample != 0 else sample
    return out
