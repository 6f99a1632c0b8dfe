"""From a filter per bin to FIR taps that keep to a look-ahead."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.fir import UNROLL, Taps
from dansf_audio.dsp.framing import N_BANDS, Framing, band_centres
from dansf_audio.dsp.hermitian import TINY, cholesky, multiply, unwhiten, whiten

# The share of each side of an impulse response over which it fades out.
_SPATIAL_TAPER, _GAIN_TAPER = 0.2, 0.5
_STEPS = 2
_LOADING = 1e-3


class Span:
    """The lags that a filter may use, within one period of the frame's transform.

    An output is filter^H inputs, so a filter's inverse transform is its taps, oldest first.
    past: how far back it reaches; at low delay it is always half a period long
    """

    def __init__(self, framing: Framing, lookahead: int, taper: float, past: int) -> None:
        period = framing.length
        length = period // 2 if framing.low_delay else lookahead + past
        length = min(length, period) // UNROLL * UNROLL
        self.lookahead = lookahead
        self.lags = np.arange(lookahead + 1 - length, lookahead + 1)
        reach = np.where(self.lags > 0, lookahead + 1, length - lookahead)
        edge = np.clip((1 - np.abs(self.lags) / reach) / taper, 0, 1)
        self.taper = (np.sin(np.pi / 2 * edge) ** 2).astype(np.float32)
        self.inside = np.zeros(period, np.float32)
        self.inside[self.lags] = 1

    def cut(self, weights: NDArray[np.complex64]) -> NDArray[np.float32]:
        """(..., bins) to (..., taps), with smooth ends."""
        return irfft(weights).take(self.lags, -1) * self.taper

    def restrict(self, weights: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """The nearest filter per bin that uses these lags only."""
        return rfft(irfft(weights) * self.inside)


class SpatialDesign:
    """Taps for one filter of several inputs, (outputs, inputs, bins), as it changes.

    With time to spare, the impulse response is tapered. At low delay that would undo the
    cancellation between inputs, so this finds the causal filter whose *output* is nearest:
    a few warm-started conjugate-gradient steps in the covariance's metric.
    """

    def __init__(
        self,
        framing: Framing,
        lookahead: int,
        past: int,
        rows: NDArray[np.intp],
        start: NDArray[np.complex64],
    ) -> None:
        self._span = Span(framing, lookahead, _SPATIAL_TAPER, past)
        self._rows, self._weighted = rows, framing.low_delay
        self.restart(start)

    def restart(self, weights: NDArray[np.complex64]) -> None:
        """Go straight to a filter that needs no look-ahead."""
        self.weights = weights.copy()
        self.taps = Taps(self._rows, self._span.cut(weights), self._span.lookahead)

    def follow(
        self, wanted: NDArray[np.complex64], covariance: Callable[[], NDArray[np.complex64]]
    ) -> None:
        """covariance: gives that of the inputs, which only the low-delay design needs."""
        span = self._span
        if not self._weighted:
            self.restart(wanted)
            return
        metric = _balanced(covariance())
        factor = cholesky(metric, np.zeros(metric.shape[2], np.float32))
        for weights, target in zip(self.weights, wanted, strict=True):
            residual = span.restrict(multiply(metric, target - weights))
            direction, size = np.zeros_like(weights), np.inf
            for step in range(_STEPS):
                guess = span.restrict(unwhiten(factor, whiten(factor, residual)))
                size, before = _dot(residual, guess), size
                if not size > 0:
                    break
                direction = guess + np.float32(size / before) * direction
                image = multiply(metric, direction)
                length = np.float32(size / (_dot(direction, image) + TINY))
                weights += length * direction
                if step + 1 < _STEPS:
                    residual -= length * span.restrict(image)
        values = irfft(self.weights).take(span.lags, -1)
        self.taps = Taps(self._rows, values, span.lookahead)


@kernel
def _balanced(metric: np.ndarray) -> np.ndarray:
    """Scale the bins so that loud ones don't take all the care, and load the diagonal."""
    size, _, bins = metric.shape
    level = np.zeros(bins)
    for i in range(size):
        level += metric[i, i].real / size
    mean = level.mean() + 1e-24
    level = level / mean + 1e-6
    scale = (1 / (np.sqrt(level) * mean)).astype(np.float32)
    floor = (1e-2 * _LOADING * np.sqrt(level)).astype(np.float32)
    out = metric * scale
    for i in range(size):
        for f in range(bins):
            out[i, i, f] = out[i, i, f].real * np.float32(1 + _LOADING) + floor[f]
    return out


@kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product of two real signals, from their half spectra."""
    total = 0.0
    for i in range(len(left)):
        a, b = left[i], right[i]
        for f in range(len(a)):
            total += a[f].real * b[f].real + a[f].imag * b[f].imag
        total -= 0.5 * (a[0].real * b[0].real + a[-1].real * b[-1].real)
    return total


class GainDesign:
    """Taps for a real gain per band.

    With time to spare it has no phase. At low delay only its broad shape has none, and its
    detail takes minimum phase, which keeps the magnitude within a short look-ahead.
    """

    def __init__(self, framing: Framing, lookahead: int) -> None:
        self._span, self._rows = (
            Span(framing, lookahead, _GAIN_TAPER, framing.length // 2),
            np.arange(2),
        )
        self._framing = framing
        self._centres = framing.frequencies[:-1].searchsorted(band_centres())
        # Taps are linear in each band's real and imaginary parts, which saves a transform per hop.
        parts = np.stack([framing.bands, 1j * framing.bands], axis=1)
        self._band_taps = self._span.cut(parts.reshape(2 * N_BANDS, -1).astype(np.complex64))
        self._real_taps = self._band_taps[::2].copy()
        self._phase = None
        if framing.low_delay:
            lags = np.fft.fftfreq(framing.length, 1 / framing.length)
            fold = -np.sign(lags) * np.clip(np.abs(lags) / lookahead, 0, 1) ** 2
            self._phase = rfft(irfft(framing.bands.astype(np.complex64)) * fold).imag.astype(
                np.float32
            )
            self._band_phase = self._phase @ framing.pooling

    def taps(self, bands: NDArray[np.float32], shape: NDArray[np.float32] | None) -> Taps:
        """The arguments are those of an `OutputGain`."""
        if shape is not None:
            gain = bands @ self._framing.bands * shape
            if self._phase is not None:
                gain = _turn(gain, _logarithm(bands * shape[self._centres]) @ self._phase)
            values = self._span.cut(gain.astype(np.complex64))
        elif self._phase is None:
            values = bands @ self._real_taps
        else:
            values = (
                _turn(bands, _logarithm(bands) @ self._band_phase).view(np.float32)
                @ self._band_taps
            )
        return Taps(self._rows, values[None], self._span.lookahead)


@kernel
def _logarithm(bands: np.ndarray) -> np.ndarray:
    """The second gain may be zero, and so gets a floor."""
    out = np.empty_like(bands)
    for band in range(bands.shape[1]):
        out[0, band] = np.log(bands[0, band])
        out[1, band] = np.log(bands[1, band] + np.float32(1e-3) * bands[0, band])
    return out


@kernel
def _turn(magnitude: np.ndarray, phase: np.ndarray) -> np.ndarray:
    out = np.empty(phase.shape, np.complex64)
    for i in np.ndindex(out.shape):
        out[i] = complex(magnitude[i] * np.cos(phase[i]), magnitude[i] * np.sin(phase[i]))
    return out
