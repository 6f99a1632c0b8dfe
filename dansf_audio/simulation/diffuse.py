"""Diffuse sound fields, with the spatial coherence that the microphones would measure."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from dansf_audio.layout import SPEED_OF_SOUND_M_S
from dansf_audio.simulation.receivers import Head, OpenArray, Receiver, Spectra, even_directions
from dansf_audio.simulation.shoebox import Real, Shoebox, octave_weights

_FRAME_S = 0.032
_DIRECTIONS = even_directions(400)
_TAIL_RT60S = 1.0  # the tail ends 60 dB down


class DiffuseField:
    """Mixes independent signals so that they reach these receivers as an isotropic field."""

    def __init__(self, receivers: Sequence[Receiver], sample_rate: int) -> None:
        self.sample_rate = sample_rate
        self.microphones = np.concatenate([receiver.microphones for receiver in receivers])
        self._hop = next_fast_len(round(_FRAME_S * sample_rate / 2), real=True)
        self._frequencies = rfftfreq(2 * self._hop, 1 / sample_rate)
        values, vectors = np.linalg.eigh(self._covariance(receivers))
        # Of all square roots, the Hermitian one is smooth in frequency and treats channels alike.
        root = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.conj().mT
        self._mixing = root.astype(np.complex64)

    def spread(self, signals: Real) -> Real:
        """Give uncorrelated signals (channels, samples) of one spectrum the field's coherence."""
        return self._mix(signals, 1.0)

    def tail(self, box: Shoebox, source: Real, lead: int, rng: np.random.Generator) -> Real:
        """(channels, samples): the reflections past the box's order, as decaying noise.

        Image sources are one per room volume, so at 1/r each they bring an energy of
        4 pi c / V a second, less what the walls and the air have taken.
        """
        distances = np.linalg.norm(self.microphones - source, axis=1, keepdims=True)
        seconds = _TAIL_RT60S * box.rt60_s.max() + distances.max() / SPEED_OF_SOUND_M_S
        times = (np.arange(lead + round(seconds * self.sample_rate)) - lead) / self.sample_rate
        times = np.maximum(times, 0)
        rates = 3 * np.log(10) / box.rt60_s @ octave_weights(self._frequencies)
        frame_times = np.arange(-(-len(times) // self._hop) + 1) * self._hop / self.sample_rate
        # Frames are too coarse for the decay itself: they only carry each bin's excess.
        excess = np.exp(-np.outer(rates - rates.min(), frame_times))[:, None]
        noise = rng.standard_normal((len(distances), len(times)), np.float32)
        # The share of directions in which sound of this age has met more walls than are traced.
        walls_per_second = np.sort(SPEED_OF_SOUND_M_S * np.abs(_DIRECTIONS) @ (1 / box.size))
        traced = np.searchsorted(walls_per_second, (box.order + 0.5) / np.maximum(times, 1e-9))
        power = 4 * np.pi * SPEED_OF_SOUND_M_S / (box.size.prod() * self.sample_rate)
        envelope = np.sqrt(power * (1 - traced / len(_DIRECTIONS))) * np.exp(-rates.min() * times)
        arrived = times * SPEED_OF_SOUND_M_S > distances
        return self._mix(noise, excess.astype(np.float32)) * (envelope * arrived).astype(np.float32)

    def _mix(self, signals: Real, gains: Real | float) -> Real:
        """Mix (channels, samples) in the STFT domain. gains: (bins, 1, frames), or a number."""
        hop, length = self._hop, signals.shape[1]
        window = np.sin(np.pi * np.arange(2 * hop) / (2 * hop)).astype(np.float32)
        padded = np.pad(signals.astype(np.float32), [(0, 0), (hop, hop + -length % hop)])
        spectra = rfft(sliding_window_view(padded, 2 * hop, axis=1)[:, ::hop] * window)
        mixed = self._mixing @ np.ascontiguousarray(spectra.transpose(2, 0, 1)) * gains
        frames = irfft(mixed.transpose(1, 2, 0)) * window
        return (frames[:, 1:, :hop] + frames[:, :-1, hop:]).reshape(len(signals), -1)[:, :length]

    def _covariance(self, receivers: Sequence[Receiver]) -> Spectra:
        """(bins, channels, channels): sin(kd)/kd in the open, and each head's own within it."""
        spacing = np.linalg.norm(self.microphones[:, None] - self.microphones, axis=-1)
        coherence = np.sinc(2 * self._frequencies[:, None, None] * spacing / SPEED_OF_SOUND_M_S)
        covariance = coherence.astype(np.complex64)
        end = 0
        for receiver in receivers:
            own = slice(end, end := end + len(receiver.model.positions))
            if not isinstance(receiver.model, OpenArray):
                block = _head_covariance(receiver.model, self.sample_rate, 2 * self._hop)
                sizes = np.sqrt(np.einsum("bmm->bm", block).real)
                covariance[:, own] *= sizes[:, :, None]
                covariance[:, :, own] *= sizes[:, None]
                covariance[:, own, own] = block
        return covariance


@lru_cache(maxsize=16)
def _head_covariance(head: Head, sample_rate: int, n_fft: int) -> Spectra:
    waves = np.ascontiguousarray(head.spectra(_DIRECTIONS, sample_rate, n_fft).T)
    return waves @ waves.conj().mT / len(_DIRECTIONS)
