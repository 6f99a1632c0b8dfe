"""The time offset between two recordings of one room, to within the sound's travel time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from dansf_audio.dsp.resampler import Resampler

Signal = NDArray[np.float32]

FRAME_S = 0.064
MIN_OVERLAP_S = 0.4
# In standard deviations. Unrelated sounds reach about 5 somewhere in a search of seconds.
MIN_PEAK = 7.0
# A periodic sound matches itself at many shifts, so a peak must also stand above the others.
MIN_CONTRAST = 1.4
ROOM_S = 0.02  # the peaks of one room's sources lie within this of each other
_LOW_FRAME = 256  # a whitened frame's samples, which keeps the sound below 2 kHz
_LOWEST_BIN = 5
_PHAT_FLOOR = 3e-3  # of a frame's mean magnitude
# Over seconds, this much drift would smear the peak. Each is tried if the likeliest fails.
_OTHER_DRIFTS = (150e-6, -150e-6, 300e-6, -300e-6)


class OffsetFinder:
    """Cross-correlation of PHAT-whitened frames, so that no loud moment or hum dominates."""

    def __init__(self, sample_rate: int) -> None:
        self._frame = 2 * next_fast_len(round(FRAME_S * sample_rate / 2), real=True)
        self._decimation = self._frame / _LOW_FRAME
        self._low_rate = sample_rate / self._decimation
        self._window, self._low_window = sine_window(self._frame), sine_window(_LOW_FRAME)
        self._resampler = Resampler(half_taps=4)

    def find(self, own: Signal, peer: Signal, drift: float, *, drift_known: bool) -> float | None:
        """The index in `peer` of the sound in the middle of `own`, or None if it is unclear.

        own, peer: (samples,), of any two lengths
        drift: by how much the peer's clock is thought to be faster
        drift_known: if False, other drifts are tried when this one finds nothing
        """
        if min(len(own), len(peer)) < MIN_OVERLAP_S * self._low_rate * self._decimation:
            return None
        ours, theirs = self._whitened(own), self._whitened(peer)
        for guess in (drift, *(() if drift_known else _OTHER_DRIFTS)):
            stretched = self._resampler.read(theirs[:, None], 0, 1 + guess, len(theirs))[:, 0]
            lag = self._lag(ours, stretched)
            if lag is not None:
                return (len(own) / 2 + lag * self._decimation) * (1 + guess)
        return None

    def _whitened(self, signal: Signal) -> Signal:
        frames = sliding_window_view(signal, self._frame)[:: self._frame // 2]
        spectra = phat(rfft(frames * self._window)[:, : _LOW_FRAME // 2])
        spectra[:, :_LOWEST_BIN] = 0
        halves = (irfft(spectra, _LOW_FRAME) * self._low_window).reshape(len(frames), 2, -1)
        out = np.zeros((len(frames) + 1, _LOW_FRAME // 2), np.float32)
        out[:-1] = halves[:, 0]
        out[1:] += halves[:, 1]
        return out.ravel() * np.float32(_LOW_FRAME**0.5)

    def _lag(self, own: Signal, peer: Signal) -> float | None:
        size = next_fast_len(len(own) + len(peer), real=True)

        def correlate(first: Signal, second: Signal) -> Signal:
            return irfft(rfft(first[::-1], size) * rfft(second, size), size)

        # Silence and lost messages add nothing to a sum, and so nothing to its variance.
        variance = np.maximum(correlate(own**2, peer**2), MIN_OVERLAP_S * self._low_rate)
        power = correlate(own, peer) ** 2 / variance
        peak, room = int(power.argmax()), round(ROOM_S * self._low_rate)
        near = np.arange(max(peak - room, 0), min(peak + room + 1, size))
        elsewhere = np.delete(power, slice(max(peak - 3 * room, 0), peak + 3 * room)).max()
        if power[peak] < max(MIN_PEAK**2, MIN_CONTRAST**2 * elsewhere):
            return None
        # The middle of all sources and echoes is nearer to the clocks' offset than the loudest is.
        weights = np.maximum(power[near] - power[peak] / 10, 0)
        return float(near @ weights / weights.sum()) - (len(own) - 1)


def sine_window(length: int) -> Signal:
    return np.sin(np.pi * np.arange(length) / length).astype(np.float32)


def phat(spectra: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Scale `spectra`, (..., bins), to unit magnitude, except bins that hold only leakage."""
    magnitudes = np.abs(spectra)
    floor = _PHAT_FLOOR * magnitudes.mean(axis=-1, keepdims=True) + np.float32(1e-18)
    return spectra * (1 / np.maximum(magnitudes, floor))
