"""How late a known signal comes in a microphone, by whitened cross-correlation (GCC-PHAT)."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.fourier import Fourier
from dansf_audio.dsp.hermitian import Real
from dansf_audio.dsp.history import History
from dansf_audio.dsp.simd import LANES, conj, lane_sum, load, power, splat, sqrt, store

_N_BINS = 128  # with blocks of 16 ms, up to 4 kHz
_MEMORY = 0.97  # per block
_LEAST_PEAK = 6.0  # in standard deviations
_FLOOR = 1e-30
_QUIET_SHARE = 0.02  # playback below this share of a bin's mean power counts less


class DelayFinder:
    """Keeps a cross-spectrum for each lag of a whole number of blocks, up to `longest` samples."""

    def __init__(self, block: int, longest: int, playback: History) -> None:
        self._block, self._playback = block, playback
        self._fourier, self._short = Fourier(2 * block), Fourier(2 * _N_BINS)
        self._window = np.sin(np.pi * np.arange(2 * block) / (2 * block)).astype(np.float32)
        shape = len(playback.data), -(-longest // block) + 1, self._short.n_bins
        self._past, self._cross = np.zeros((2, *shape), np.complex64)
        self._variances = np.zeros(shape[:2])  # of the correlations, if there is no echo
        self._means = np.zeros((shape[0], _N_BINS), np.float32)

    def add(self, microphones: History, row: int, end: int) -> None:
        """Take in the block that ends at `end`, in one of the microphones."""
        start, playback = end - 2 * self._block, self._playback
        microphone = microphones.data[row : row + 1]
        heard = self._fourier.windowed(microphone, start % microphones.capacity, self._window)
        played = self._fourier.windowed(playback.data, start % playback.capacity, self._window)
        index = end // self._block
        _accumulate(heard, played, index, self._means, self._past, self._cross, self._variances)

    def find(self) -> float | None:
        """The delay of the first strong arrival in samples, or None if none stands out."""
        lag, height = _first_peak(self._short.frames(self._cross), self._variances)
        return max(lag, 0) * self._block / _N_BINS if height > _LEAST_PEAK else None


def find_shift(response: Real, played: Real, heard: Real) -> tuple[float, float]:
    """Where, to a fraction of a sample, a known echo path fits best, and its gain there.

    response: (channels, taps); played: (channels, samples); heard: (fewer samples,)
    returns: the place in `played` that the first tap meets at the first sample of `heard`
    """
    n, size = len(heard), next_fast_len(played.shape[1] + response.shape[1], real=True)
    expected = (rfft(played, size) * rfft(response, size)).sum(axis=0)
    spectrum = rfft(heard, size)
    envelope = uniform_filter1d(np.abs(spectrum), 4 * size // n + 1)
    whitening = 1 / np.maximum(envelope, 1e-4 * envelope.max() + 1e-15)
    expected, spectrum = expected * whitening, spectrum * whitening
    correlation = irfft(expected * spectrum.conj(), size)[: played.shape[1] - n + 1]
    sums = np.cumsum(irfft(expected, size).astype(np.float64) ** 2)
    energies = (sums[n:] - sums[:-n])[: len(correlation)] + 1e-4 * sums[-1] + _FLOOR
    place = 1 + int((correlation[: len(energies)] / np.sqrt(energies))[1:-1].argmax())
    before, top, after = correlation[place - 1 : place + 2].tolist()
    fraction = 0.5 * (after - before) / max(2 * top - before - after, _FLOOR)
    return place + min(max(fraction, -0.5), 0.5), top / float(energies[place])


@kernel
def _accumulate(
    heard: np.ndarray,
    played: np.ndarray,
    index: int,
    means: np.ndarray,
    past: np.ndarray,
    cross: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Whiten both spectra, and add their products at every lag."""
    n_lags = past.shape[1]
    for f in range(0, _N_BINS, LANES):
        spectrum = load(heard, (0, f))
        store(heard, (0, f), spectrum / sqrt(power(spectrum) + _FLOOR))
    for channel in range(len(past)):
        for f in range(0, _N_BINS, LANES):
            spectrum = load(played, (channel, f))
            mean = _MEMORY * load(means, (channel, f)) + (1 - _MEMORY) * power(spectrum) + _FLOOR
            store(means, (channel, f), mean)
            whitened = conj(spectrum) / sqrt(power(spectrum) + _QUIET_SHARE * mean)
            store(past, (channel, index % n_lags, f), whitened)
        for lag in range(n_lags):
            place, added = (index - lag) % n_lags, splat(0.0)
            for f in range(0, _N_BINS, LANES):
                product = load(heard, (0, f)) * load(past, (channel, place, f))
                kept = _MEMORY * load(cross, (channel, lag, f)) + _FLOOR * (
                    1 + 1j
                )  # never subnormal
                store(cross, (channel, lag, f), kept + product)
                added += power(product)
            variances[channel, lag] = _MEMORY**2 * variances[channel, lag] + lane_sum(added)
            cross[channel, lag, :3] = 0  # hum and rumble


@kernel
def _first_peak(correlations: np.ndarray, variances: np.ndarray) -> tuple[int, float]:
    """The lag of the first strong peak, and the highest one's height in standard deviations.

    correlations: (channels, lags in blocks, 2 * _N_BINS), each circular around its lag
    """
    half = _N_BINS // 2
    heights = np.zeros(correlations.shape[1] * _N_BINS, np.float32)
    for channel in range(len(correlations)):
        for lag in range(correlations.shape[1]):
            # Frames that overlap add half to the variance. A few blocks alone prove nothing.
            scale = _N_BINS / np.sqrt(0.75 * variances[channel, lag] + _N_BINS / 2)
            for i in range(_N_BINS):
                height = abs(correlations[channel, lag, (i - half) % (2 * _N_BINS)]) * scale
                heights[lag * _N_BINS + i] = max(heights[lag * _N_BINS + i], height)
    top = int(heights.argmax())
    first = max(top - 2 * _N_BINS, 0)  # a reflection can be stronger than the direct sound
    while first < top and heights[first] < max(0.7 * heights[top], _LEAST_PEAK):
        first += 1
    return first - half, heights[top]
