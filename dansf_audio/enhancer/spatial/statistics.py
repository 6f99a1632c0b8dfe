"""Running covariances of a node's inputs, each frame weighted bin by bin."""

import math

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.covariance import RunningCovariance
from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real, Tiled, output_power, weighted_sum
from dansf_audio.dsp.simd import aligned_zeros
from dansf_audio.enhancer.spatial.coherence import CoherenceTest

_NOISE_FLOOR = 1e-4  # of the mixture's covariance, so that clean speech has a noise to divide by
_HALF_CONFIDENT = 0.3  # frames of speech
_HALF_HEARD = 0.1  # frames of noise
# Masks and compressors change most at first, so the memory starts short and grows with the age.
_FIRST_MEMORY_S, _MEMORY_PER_AGE = 0.3, 1 / 3
# Where speech is frequent, a short time tells its direction. So the mixture's mean rests on at most
# this share of the memory's frames, which lets it follow a talker who moves.
_SPEECH_MEMORY_SHARE = 0.13
_MAX_WAITING_FRAMES = 8
_FRAMES_KEPT_AT_A_CHANGE = 4


class SpeechStatistics:
    """The covariance where there is speech, which holds noise too, and where there is none.

    Frames wait, and enter together when `update` is called or too many have come.
    """

    def __init__(self, n_channels: int, framing: Framing, memory_s: float) -> None:
        self.mixture = RunningCovariance(n_channels, framing.n_bins)
        self.noise = RunningCovariance(n_channels, framing.n_bins)
        self._frame_s, self._memory_s = framing.length / 2 / framing.sample_rate, memory_s
        self.coherence = CoherenceTest(n_channels, self._frame_s)
        self._age_s, self._bands = 0.0, framing.bands
        self._floor = np.full(framing.n_bins, _NOISE_FLOOR, np.float32)
        self._frames = aligned_zeros(
            (_MAX_WAITING_FRAMES, n_channels, framing.n_bins), np.complex64
        )
        self._presences = np.zeros((_MAX_WAITING_FRAMES, N_BANDS), np.float32)
        self._n_waiting = 0
        self._floored_noise = aligned_zeros(self.noise.matrix.shape, np.float32)

    def add(self, spectra: Complex, presence: Real) -> None:
        """Take a frame, (channels, bins), that overlaps the last by half. presence: (bands,)"""
        self._frames[self._n_waiting], self._presences[self._n_waiting] = spectra, presence
        self._n_waiting += 1
        if self._n_waiting == _MAX_WAITING_FRAMES:
            self.update()

    def update(self) -> None:
        """Bring the covariances up to date."""
        count, self._n_waiting = self._n_waiting, 0
        if not count:
            return
        frames, presence = self._frames[:count], self._presences[:count] @ self._bands
        if self.coherence.update(frames, presence):
            self.relearn()
        self._age_s += count * self._frame_s
        memory_s = min(self._memory_s, _FIRST_MEMORY_S + _MEMORY_PER_AGE * self._age_s)
        keep = math.exp(-count * self._frame_s / memory_s)
        most = _SPEECH_MEMORY_SHARE * self._memory_s / self._frame_s
        np.minimum(self.mixture.weight, most, out=self.mixture.weight)
        self.mixture.add(frames, presence, keep)
        # With a lower power, speech would leak into the noise, and the filter would cancel it.
        self.noise.add(frames, np.square(np.square(1 - presence)), keep)

    def matrices(self) -> tuple[Tiled, Tiled]:
        """The mixture's covariance, and the noise's with a floor under it.

        A mean that rests on next to no frames without speech is one of speech, and would have the
        filter cancel it. So it counts only as far as its weight goes.
        """
        self.update()
        heard = self.noise.weight / (self.noise.weight + _HALF_HEARD)
        mixture = self.mixture.matrix
        weighted_sum(self.noise.matrix, heard, mixture, self._floor, self._floored_noise)
        return mixture, self._floored_noise

    def total(self) -> Tiled:
        """The covariance of all that is heard."""
        whole: Real = np.add(self.mixture.weight, self.noise.weight, dtype=np.float32) + TINY
        shares = self.noise.weight / whole, self.mixture.weight / whole
        out = np.zeros_like(self.noise.matrix)
        weighted_sum(self.noise.matrix, shares[0], self.mixture.matrix, shares[1], out)
        return out

    def noise_power(self, weights: Complex) -> Real:
        """The noise at the output of a filter (1, inputs, bins), as (bins,)."""
        return output_power(self.noise.matrix, weights)[0]

    def confidence(self) -> Real:
        """How far the speech statistics can be relied on, (bins,): from 0 to 1 as speech comes."""
        return self.mixture.weight / (self.mixture.weight + _HALF_CONFIDENT)

    def relearn(self) -> None:
        """Let new frames soon outweigh the old ones, because the inputs have changed."""
        self._age_s = 0.0
        for covariance in (self.mixture, self.noise):
            np.minimum(covariance.weight, _FRAMES_KEPT_AT_A_CHANGE, out=covariance.weight)

    def drop(self, rows: range | NDArray[np.intp]) -> None:
        """Make it as if these channels had always been silent."""
        self._frames[:, rows] = 0
        for part in (self.mixture, self.noise, self.coherence):
            part.drop(rows)
