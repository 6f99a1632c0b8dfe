"""One estimate of the way from a playback to some microphones, learnt block by block."""

import copy
from collections import deque
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.fir import TAP_STEP, Taps
from dansf_audio.dsp.fourier import Fourier
from dansf_audio.dsp.hermitian import Real
from dansf_audio.dsp.history import History
from dansf_audio.dsp.simd import LANES, lane_sum, load, power, splat
from dansf_audio.enhancer.echo.delay_finder import find_shift
from dansf_audio.enhancer.echo.delay_line import N_TERMS, REACH, Loudspeaker
from dansf_audio.enhancer.echo.kalman import FLOOR, KalmanFilter
from dansf_audio.enhancer.echo.loudspeaker_tracker import LoudspeakerTracker
from dansf_audio.enhancer.echo.subtraction import EchoFilter, convolve

# Lengths are in blocks, which are about 16 ms long.
LONGEST_DELAY = 35
N_PARTITIONS = 20
N_SCORES = 32
_EMPHASIS = 8.0  # the corner's cycles per block: 500 Hz
_PLAYING = 0.03  # of the playback's peak
_N_DISTORTED_PARTITIONS = 4  # through which the distortion's terms are followed


class Recording(NamedTuple):
    """The recent past of the signals, and the transform of two blocks."""

    microphones: History
    playback: History
    fourier: Fourier

    @property
    def block(self) -> int:
        return self.fourier.length // 2

    @property
    def longest(self) -> int:
        return LONGEST_DELAY * self.block


class EchoPath:
    """A loudspeaker and the long filter after it. Both learn on pre-emphasised signals.

    end: the input sample up to which it has learnt
    scores: for the last blocks, from -1 to 1, how much the prediction took out of the microphone
    is_playing: whether the last block's playback was loud enough to judge by
    """

    def __init__(self, recording: Recording, delay: float, start: int, end: int, row: int) -> None:
        """Begin at `start`, with the echo's level guessed from the signals up to `end`."""
        self._recording, self._block, self.end = recording, recording.block, start
        self._emphasis = float(np.exp(-2 * np.pi * _EMPHASIS / self._block))
        n_bins, n_channels = recording.fourier.n_bins, len(recording.playback.data)
        turns = np.exp(1j * np.pi * np.arange(n_bins) / self._block)
        self._unemphasis = (np.abs(1 - self._emphasis * turns) ** -2).astype(np.float32)
        loudspeaker = Loudspeaker(start, delay, 0.0, np.zeros(N_TERMS, np.float32), 1.0)
        peak = float(np.abs(loudspeaker.delayed(recording.playback, start, end - start)).max())
        self.tracker = LoudspeakerTracker(
            self._block, n_bins, loudspeaker._replace(peak=max(peak, 1e-10)), recording.longest
        )
        self._ring = np.zeros((N_PARTITIONS, n_channels, n_bins), np.complex64)
        self._terms = np.zeros((_N_DISTORTED_PARTITIONS, N_TERMS, n_channels, n_bins), np.complex64)
        self._rows = np.arange(n_channels)
        self.scores: deque[float] = deque(maxlen=N_SCORES)
        self.is_playing = False
        self.kalman = KalmanFilter(
            recording.fourier, len(recording.microphones.data), self._guess_prior(end, row)
        )
        self._refill()

    @property
    def delay(self) -> float:
        """Of the filter's first tap, in samples."""
        return self.tracker.loudspeaker.delay_at(self.end)

    @property
    def misfit(self) -> Real:
        """(bins,) the power of the echo that the filter expects to have left in the last block."""
        return self.kalman.misfit * self._unemphasis

    def score(self, n_blocks: int) -> float:
        """The mean of the last scores."""
        return sum(islice(reversed(self.scores), n_blocks)) / n_blocks

    def filter(self) -> EchoFilter:
        head = self.kalman.head
        taps = np.zeros((*head.shape[:2], self._block + -self._block % TAP_STEP), np.float32)
        taps[..., -self._block :] = head[..., ::-1]
        return EchoFilter(
            identity=self._identity,
            loudspeaker=self.tracker.loudspeaker,
            head=Taps(self._rows, taps, 0),
            weights=self.kalman.weights,
        )

    def shifted(self, good: EchoFilter, start: int, row: int) -> Self | None:
        """A path from `start` on with an earlier filter, at the delay that fits that one best."""
        microphones, playback, _ = self._recording
        response, n = self.kalman.response(good.weights[row]), self.end - start
        before = self._recording.longest + response.shape[1]
        played = playback.read(start - before, before + n)
        place, gain = find_shift(response, played, microphones.read(start, n)[row])
        delay = before - place
        if not (0 <= delay <= self._recording.longest and 0.01 < gain < 100):
            return None
        other = copy.copy(self)
        other.end, other.scores = start, deque(maxlen=N_SCORES)
        other._ring, other._terms = self._ring.copy(), self._terms.copy()
        other.kalman = self.kalman.resumed(good.weights * np.float32(gain))
        loudspeaker = good.loudspeaker._replace(instant=start, delay=delay)
        if delay < REACH:
            loudspeaker = loudspeaker._replace(delay=float(round(delay)), drift=0.0)
        other.tracker = self.tracker.resumed(loudspeaker)
        other._refill()
        return other

    def skip_to(self, end: int) -> None:
        """Leave out the blocks up to `end`."""
        self.end = end
        self.tracker.coast(end)
        self._refill()

    def learn(self, row: int) -> None:
        """Learn from the next block. row: the microphone by which the loudspeaker is followed"""
        microphones, _, fourier = self._recording
        kalman, block = self.kalman, self._block
        self.end += block
        newest, peak = self.end // block, self._take_playback(self.end)
        echo = convolve(kalman.weights, self._ring, newest, 0)
        offset = (self.end - block - 1) % microphones.capacity
        frames, is_muted = _errors(
            microphones.data, offset, fourier.frames(echo), row, self._emphasis
        )
        self.is_playing = not is_muted and peak > _PLAYING * self.tracker.loudspeaker.peak
        if is_muted:
            self.tracker.coast(self.end)
            return
        spectra = fourier.spectra(frames)
        errors = spectra[:-1]
        self.scores.append(_score(spectra[-1], errors[row]))
        kalman.weigh(self._ring, newest, errors, row)
        tracker = self.tracker
        tracker.update(
            self.end,
            echo[row],
            self._terms,
            kalman.weights[row],
            errors[row],
            kalman.variance,
            peak,
        )
        kalman.update(self._ring, newest, errors, row, tracker.gain, 0.5 * tracker.surprise**2)

    def _refill(self) -> None:
        self._identity = object()
        for age in reversed(range(len(self._ring))):
            self._take_playback(self.end - age * self._block)

    def _take_playback(self, end: int) -> float:
        """Put the two blocks before `end` into the rings, and return their peak."""
        loudspeaker, n = self.tracker.loudspeaker, 2 * self._block + 1
        delayed = loudspeaker.delayed(self._recording.playback, end - n, n)
        terms, peak = loudspeaker.with_terms(delayed, self._emphasis)
        spectra = self._recording.fourier.spectra(terms).reshape(1 + N_TERMS, len(delayed), -1)
        self._ring[end // self._block % len(self._ring)] = spectra[0]
        self._terms[end // self._block % len(self._terms)] = spectra[1:]
        return peak

    def _guess_prior(self, end: int, row: int) -> Real:
        """As if the microphone held nothing but echo, which decays as in a small room."""
        microphones, playback, fourier = self._recording
        n = (end - self.end) // fourier.length * fourier.length + 1
        delayed = self.tracker.loudspeaker.delayed(playback, end - n, n)
        signals = np.vstack([microphones.read(end - n, n)[row], delayed])
        frames = signals[:, 1:] - self._emphasis * signals[:, :-1]
        spectra = fourier.spectra(frames.reshape(len(frames), -1, fourier.length))
        powers = uniform_filter1d((np.abs(spectra).astype(np.float64) ** 2).mean(axis=1), 32)
        powers = np.array([powers[0], powers[1:].sum(axis=0)])
        # Bins that hold little get the ratio of the whole band up to 8 kHz.
        heard, played = powers + 0.3 * powers[:, :256].mean(axis=1, keepdims=True) + FLOOR
        ages = np.arange(N_PARTITIONS)
        decay = 0.6 * 0.55**ages + 0.018 * 0.8**ages  # the early sound, and the reverberation
        prior = decay[:, None, None] * np.clip(heard / played, 1e-12, 1e12)
        return np.broadcast_to(prior, self._ring.shape).astype(np.float32, order="C")


@kernel
def _errors(
    data: np.ndarray, offset: int, echo: np.ndarray, row: int, emphasis: float
) -> tuple[np.ndarray, bool]:
    """Each microphone's error and then one microphone itself, after a block of zeros.

    Also says whether that microphone was muted for much of the block.
    """
    block, n_zeros = echo.shape[1] // 2, 0
    out = np.zeros((len(echo) + 1, 2 * block), np.float32)
    for microphone in range(len(echo)):
        samples = data[microphone, offset : offset + block + 1]
        for i in range(block):
            heard = samples[i + 1] - np.float32(emphasis) * samples[i]
            out[microphone, block + i] = heard - echo[microphone, block + i]
    for i in range(block):
        out[-1, block + i] = out[row, block + i] + echo[row, block + i]
        n_zeros += data[row, offset + i] == 0
    return out, n_zeros > block // 8


@kernel
def _score(heard: np.ndarray, error: np.ndarray) -> float:
    """The mean of (before - after) / (before + after) over the powers of the first 128 bins."""
    total = splat(0.0)
    for f in range(0, 128, LANES):
        before, after = power(load(heard, (f,))), power(load(error, (f,)))
        total += (before - after) / (before + after + FLOOR)
    return lane_sum(total) / 128
