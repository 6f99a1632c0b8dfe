"""From a filter per bin to FIR taps that keep to a look-ahead."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.fir import TAP_STEP, Taps
from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Tiled, cholesky, multiply, solve
from dansf_audio.dsp.simd import LANES, conj, fma, lane_sum, load, real, splat, sqrt, store

# The share of each side of an impulse response over which it fades out.
_SPATIAL_TAPER, _GAIN_TAPER = 0.2, 0.5
_STEPS = 2
_LOADING = 1e-3
# Of the mean level. Bins without sound, as above the band of an upsampled recording, would
# otherwise make the conjugate gradients converge far too slowly.
_FLOOR = 0.01
_LEAST_SHARE = 1e-3  # of the first gain, added to the second, which may be zero, for its logarithm
_FLOORED = np.array([[1, 0], [_LEAST_SHARE, 1]], np.float32)


class Span:
    """The lags that a filter may use, within one period of the frame's transform.

    An output is filter^H inputs, so a filter's inverse transform is its taps, oldest first.
    past: how far back it reaches; at low delay it is always half a period long
    """

    def __init__(self, framing: Framing, lookahead: int, taper: float, past: int) -> None:
        period = framing.length
        length = period // 2 if framing.low_delay else lookahead + past
        length = min(length, period) // TAP_STEP * TAP_STEP
        self.lookahead, self._framing = lookahead, framing
        self.lags = np.arange(lookahead + 1 - length, lookahead + 1)
        reach = np.where(self.lags > 0, lookahead + 1, length - lookahead)
        edge = np.clip((1 - np.abs(self.lags) / reach) / taper, 0, 1)
        self.taper = (np.sin(np.pi / 2 * edge) ** 2).astype(np.float32)
        self.inside = np.zeros(period, np.float32)
        self.inside[self.lags] = 1

    def taps(self, weights: NDArray[np.complex64]) -> NDArray[np.float32]:
        """(..., bins) to (..., taps), for a filter that uses these lags only."""
        return self._framing.frames(weights).take(self.lags, -1)

    def cut(self, weights: NDArray[np.complex64]) -> NDArray[np.float32]:
        """(..., bins) to (..., taps), with smooth ends."""
        return self.taps(weights) * self.taper

    def restrict(self, weights: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """The nearest filter per bin that uses these lags only."""
        return self._framing.spectra(self._framing.frames(weights), self.inside)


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
        self._rows, self._framing = rows, framing
        self._no_loading = np.zeros(framing.n_bins, np.float32)
        self.restart(start)

    def restart(self, weights: NDArray[np.complex64]) -> None:
        """Go straight to a filter that needs no look-ahead."""
        self.weights = weights.copy()
        self.taps = Taps(self._rows, self._span.cut(weights), self._span.lookahead)

    def follow(
        self,
        wanted: NDArray[np.complex64],
        covariance: Callable[[], Tiled],
        used: NDArray[np.bool_],
    ) -> None:
        """Move to the filter `wanted`.

        covariance: gives that of the inputs in a new array; only the low-delay design needs it
        used: (inputs,) the others get no weight
        """
        span = self._span
        if not self._framing.low_delay:
            self.restart(wanted)
            return
        metric, last_bin = covariance(), self._framing.length // 2
        _balance(metric)
        factor = np.empty_like(metric)
        cholesky(metric, self._no_loading, used, factor)
        if not used.all():
            self.weights[:, ~used] = 0
        for index in range(len(wanted)):
            weights, target = self.weights[index : index + 1], wanted[index : index + 1]
            residual = span.restrict(multiply(metric, target - weights))
            direction, size = np.zeros(weights.shape, np.complex64), np.inf
            for step in range(_STEPS):
                guess = span.restrict(solve(factor, residual))
                size, change = _descend(metric, residual, guess, size, last_bin, direction, weights)
                if step + 1 == _STEPS or not size > 0:
                    break
                residual -= span.restrict(change)
        self.taps = Taps(self._rows, span.taps(self.weights), span.lookahead)


@kernel
def _descend(
    metric: Tiled,
    residual: Complex,
    guess: Complex,
    last_size: float,
    last_bin: int,
    direction: Complex,
    weights: Complex,
) -> tuple[float, Complex]:
    """A conjugate-gradient step. Returns the residual's size, and the metric times the step."""
    size = _dot(residual, guess, last_bin)
    if not size > 0:
        return size, residual
    for row in range(guess.shape[1]):
        for f in range(0, guess.shape[2], LANES):
            at = 0, row, f
            store(direction, at, load(guess, at) + load(direction, at) * (size / last_size))
    image = multiply(metric, direction)
    length = size / (_dot(direction, image, last_bin) + TINY)
    for row in range(guess.shape[1]):
        for f in range(0, guess.shape[2], LANES):
            at = 0, row, f
            store(weights, at, load(weights, at) + load(direction, at) * length)
            store(image, at, load(image, at) * length)
    return size, image


@kernel
def _dot(left: Complex, right: Complex, last_bin: int) -> float:
    """The inner product of two real filters, (1, inputs, bins), from their half spectra."""
    total, ends = splat(0.0), 0.0
    for row in range(left.shape[1]):
        for f in range(0, left.shape[2], LANES):
            total += real(conj(load(left, (0, row, f))) * load(right, (0, row, f)))
        for f in (0, last_bin):
            ends += (left[0, row, f].conjugate() * right[0, row, f]).real
    return lane_sum(total) - ends / 2


@kernel
def _balance(metric: Tiled) -> None:
    """Scale the bins so that the loud ones do not dominate the fit, and load the diagonal."""
    size, levels = metric.shape[1], np.empty((len(metric), LANES), np.float32)
    mean = float(TINY)
    for tile in range(len(metric)):
        level = splat(0.0)
        for i in range(size):
            level += real(load(metric, (tile, i, i))) / size
        store(levels, (tile, 0), level)
        mean += lane_sum(level) / levels.size
    for tile in range(len(metric)):
        factor = 1 / (sqrt(load(levels, (tile, 0)) / mean + 1e-6) * mean)
        for i in range(size):
            for k in range(i):
                store(metric, (tile, i, k), load(metric, (tile, i, k)) * factor)
            power = real(load(metric, (tile, i, i))) * factor
            store(metric, (tile, i, i), power * (1 + _LOADING) + _FLOOR)


class GainDesign:
    """Taps for a real gain per band.

    With time to spare it has no phase. At low delay only its broad shape has none, and its
    detail takes minimum phase, which keeps the magnitude within a short look-ahead.
    """

    def __init__(self, framing: Framing, lookahead: int) -> None:
        self._span = Span(framing, lookahead, _GAIN_TAPER, framing.length // 2)
        self._framing, self._rows = framing, np.arange(2)
        self._centres = framing.frequencies[: framing.length // 2].searchsorted(framing.centres)
        # Taps are linear in each band's real and imaginary parts, which saves a transform per hop.
        parts = [framing.bands, 1j * framing.bands][: 1 + framing.low_delay]
        self._band_taps = self._span.cut(np.array(parts, np.complex64))
        self._band_phase = np.zeros((N_BANDS, N_BANDS), np.float32)
        self._phase = None
        if framing.low_delay:
            lags = np.fft.fftfreq(framing.length, 1 / framing.length)
            fold = -np.sign(lags) * np.clip(np.abs(lags) / lookahead, 0, 1) ** 2
            cepstra = framing.frames(framing.bands.astype(np.complex64))
            self._phase = framing.spectra(cepstra * fold).imag.copy()
            self._band_phase = self._phase @ framing.pooling

    def taps(self, bands: NDArray[np.float32], shape: NDArray[np.float32] | None) -> Taps:
        """The arguments are those of an `OutputGain`."""
        if shape is not None:
            gain = bands @ self._framing.bands * shape
            if self._phase is not None:
                levels = _FLOORED @ bands * shape[self._centres]
                gain = gain * np.exp(1j * (np.log(levels) @ self._phase))
            values = self._span.cut(gain.astype(np.complex64))[None]
        else:
            values = _gain_taps(bands, self._band_phase, self._band_taps)
        return Taps(self._rows, values, self._span.lookahead)


# A design never changes, and one for all nodes takes less of the processor's cache.
gain_design = cache(GainDesign)


@kernel
def _gain_taps(bands: np.ndarray, band_phase: np.ndarray, band_taps: np.ndarray) -> np.ndarray:
    """The taps of both gains, (1, 2, taps). band_taps: (real and maybe imaginary, bands, taps)"""
    work = np.empty((3, 2, N_BANDS), np.float32)
    out = np.empty((1, 2, band_taps.shape[2]), np.float32)
    for band in range(N_BANDS):
        work[0, 0, band], work[0, 1, band] = bands[0, band], bands[1, band]
    if len(band_taps) > 1:
        for band in range(N_BANDS):
            work[1, 0, band] = np.log(bands[0, band])
            work[1, 1, band] = np.log(bands[1, band] + np.float32(_LEAST_SHARE) * bands[0, band])
        for first in range(0, N_BANDS, LANES):
            a = b = splat(0.0)
            for band in range(N_BANDS):
                phases = load(band_phase, (band, first))
                a, b = fma(work[1, 0, band], phases, a), fma(work[1, 1, band], phases, b)
            store(work, (2, 0, first), a)
            store(work, (2, 1, first), b)
        for row in range(2):
            for band in range(N_BANDS):
                phase = work[2, row, band]
                work[0, row, band] = bands[row, band] * np.cos(phase)
                work[1, row, band] = bands[row, band] * np.sin(phase)
    for first in range(0, out.shape[2], LANES):
        a = b = c = d = splat(0.0)
        for part in range(len(band_taps)):
            for band in range(0, N_BANDS, 2):
                even, odd = (
                    load(band_taps, (part, band, first)),
                    load(band_taps, (part, band + 1, first)),
                )
                a, b = fma(work[part, 0, band], even, a), fma(work[part, 1, band], even, b)
                c, d = fma(work[part, 0, band + 1], odd, c), fma(work[part, 1, band + 1], odd, d)
        store(out, (0, 0, first), a + c)
        store(out, (0, 1, first), b + d)
    return out
