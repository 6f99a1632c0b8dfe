"""The sample-rate offset between two devices, from the phase drift of their cross-spectrum.

While a source stands still, the cross-spectrum between two devices stays the same but for a delay
that grows with the clocks' drift. The drift is the one that makes the cross-spectra of the last
seconds agree best. Each source agrees with itself, so talkers may take turns.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from dansf_audio.clocks.offset import Signal, phat, sine_window

MAX_DRIFT = 420e-6  # two clocks, each 200 ppm from its nominal rate
FRAME_S = 0.128
BAND_HZ = (100, 3900)
MIN_PEAK = 5.0  # in standard deviations
_FRAMES = 4  # per segment
_LAGS = 32  # segments are compared up to this far apart
_GRID = np.linspace(-MAX_DRIFT, MAX_DRIFT, 211)
_FINE = 4096  # points of a correlation, for at least four per period of the highest frequency
_NEWTON_STEPS = 2
_SIGNIFICANT = 3.0  # standard errors
_MAX_ERROR = 30e-6


class Drift(NamedTuple):
    """By how much the peer's clock is faster, as a fraction, and the standard error of that."""

    value: float
    error: float

    @property
    def is_precise(self) -> bool:
        return self.error < _MAX_ERROR

    @property
    def significant_value(self) -> float:
        """The value, or 0 if it is within chance: devices on one clock are left exactly in step."""
        return self.value if abs(self.value) > _SIGNIFICANT * self.error else 0.0


class DriftMeter:
    """Takes consecutive segments: each begins `stride` after the last, and is `length` long."""

    def __init__(self, sample_rate: int, memory_s: float) -> None:
        self._frame = 2 * next_fast_len(round(FRAME_S * sample_rate / 2), real=True)
        self.stride = _FRAMES * self._frame // 2
        self.length = self.stride + self._frame // 2
        self._window = sine_window(self._frame) ** 2
        self._bins = np.arange(*(round(hz * self._frame / sample_rate) for hz in BAND_HZ))
        self._keep = np.float32(np.exp(-self.stride / sample_rate / memory_s))
        self._past = np.zeros((_LAGS, len(self._bins)), np.complex64)
        self._products = np.zeros_like(self._past)
        self._spans = self.stride * np.arange(1, _LAGS + 1)
        self._phase_slopes = np.outer(self._spans, 2 * np.pi * self._bins / self._frame).astype(
            np.float32
        )

    def add(self, own: Signal, peer: Signal, shift: int) -> None:
        """Add the next segment.

        own, peer: (length,)
        shift: the index of the first sample of `peer`, less that of `own`
        """
        frames = sliding_window_view(np.stack([own, peer]), self._frame, 1)[:, :: self._frame // 2]
        ours, theirs = phat(rfft(frames * self._window)[..., self._bins])
        unshift = np.exp(-2j * np.pi * self._bins * (shift % self._frame) / self._frame)
        cross = ((theirs * ours.conj()).mean(axis=0) * unshift).astype(np.complex64)
        if cross.any():  # the estimate does not decay in silence
            self._products *= self._keep
            self._products += cross * self._past.conj()
        self._past[1:] = self._past[:-1]
        self._past[0] = cross

    def interrupt(self) -> None:
        """Note that the next segment does not follow the last. The drift estimate is kept."""
        self._past[:] = 0

    def estimate(self) -> Drift | None:
        """The drift, or None until the signals have had enough in common."""
        spectra = np.zeros((_LAGS, _FINE // 2 + 1), np.complex64)
        spectra[:, self._bins] = self._products
        places = np.rint(np.outer(self._spans, _GRID) * _FINE / self._frame).astype(int)
        agreement = np.take_along_axis(irfft(spectra), places % _FINE, 1).sum(axis=0) * _FINE / 2
        chance = np.linalg.norm(self._products) / 2**0.5
        if not agreement.max() > MIN_PEAK * chance:
            return None
        value = float(_GRID[agreement.argmax()])
        for _ in range(_NEWTON_STEPS):
            angles = self._phase_slopes * np.float32(value)
            rotated = self._products * (np.cos(angles) + 1j * np.sin(angles))
            slopes: NDArray[np.float32] = -(self._phase_slopes * rotated.imag).sum(axis=0)
            curvature = float((self._phase_slopes**2 * rotated.real).sum())
            if curvature <= 0:
                return None
            value += float(slopes.sum()) / curvature
        # How far the frequencies disagree. Neighbouring bins share their noise, hence the factor.
        error = 1.5 * float(np.linalg.norm(slopes)) / curvature
        return Drift(value, error) if abs(value) <= MAX_DRIFT else None
