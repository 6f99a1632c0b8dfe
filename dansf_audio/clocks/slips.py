"""Slips of a few milliseconds between two devices, told apart from a change of talker.

A new talker moves the peak of the devices' cross-correlation just as a slip does. But each source
has a pattern of reflections of its own, and only a slip moves that whole pattern.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import irfft, rfft
from scipy.ndimage import maximum_filter1d

from dansf_audio.clocks.offset import ROOM_S, Signal, phat, sine_window
from dansf_audio.clocks.onsets import RATE, Real, find_peak

FRAME = 2048
SEGMENT = 2 * FRAME  # the samples between two cross-spectra
N_BINS = 768  # to 3 kHz
_LOWEST_BIN = 26
_LAGS = np.arange(FRAME) - FRAME // 2
_WINDOW = sine_window(FRAME)
_WEIGHTS = np.exp(-np.arange(48) / 16).astype(np.float32)  # of the segments beside a border
_LEAST_SLIP = 6  # samples; a talker who leans forward moves the first reflections by less
_PEAK_WIDTH = 33  # samples, within which a pattern's strongest lag sets the scale
_SIGNIFICANT = 7.0  # standard deviations
_CONTRAST = 2.0  # by which the patterns must agree better with a slip than without
# With no reflections there is only the peak. It must then keep its shape, and the talker's balance.
_SAME_SHAPE, _SAME_BALANCE_DB = 0.8, 1.0
_NEARBY = 3  # segments
_DIRECT = 1.5  # by which direct sound stands above every reflection

Spectra = NDArray[np.complex64]


class Shift(NamedTuple):
    """The samples by which the peer's lag grows at a border, and how much better that fits."""

    size: float
    gain: float


def cross_spectra(own: Signal, peer: Signal, hop: int, delay: float) -> Spectra:
    """(frames, bins): whitened cross-spectra, as if `peer` were `delay` samples later."""
    frames = sliding_window_view(np.stack([own, peer]), FRAME, 1)[:, ::hop]
    ours, theirs = phat(rfft(frames * _WINDOW)[..., :N_BINS])
    cross = theirs * ours.conj() * delay_by(delay)
    cross[:, :_LOWEST_BIN] = 0
    return cross


def delay_by(samples: float) -> Spectra:
    return np.exp(-2j * np.pi * samples / FRAME * np.arange(N_BINS)).astype(np.complex64)


def sides(spectra: Spectra, border: int, skip: int = 0) -> tuple[Spectra, Spectra]:
    """The weighted sums of the cross-spectra before segment `border`, and from it on.

    skip: the segments on each side that are left out
    """
    return _weighted(spectra[: max(border - skip, 0)][::-1]), _weighted(spectra[border + skip :])


def measure_shift(spectra: Spectra, balances_db: Real, border: int) -> Shift | None:
    """The slip at a border, if the sound on its two sides shows one.

    spectra: (segments, bins)
    balances_db: (segments,), the peer's level over the own one
    """
    before, after = sides(spectra, border)
    match = _pattern(after * before.conj())
    reflections = _pattern(_flattened(after) * _flattened(before).conj())
    lag = _shifted_peak(reflections) or _moved_source(spectra, balances_db, border)
    if lag is None or match[lag] < _CONTRAST * match[FRAME // 2]:
        return None
    size = _LAGS[lag] - 1 + find_peak(match.take(range(lag - 1, lag + 2), mode="wrap"))
    gain = float(match[lag] - match[FRAME // 2])
    return Shift(size, gain) if gain > 0 else None


def refine_jump(spectra: Spectra, border: int, n_lost: int) -> float:
    """The samples that are left of a jump that was taken out roughly. 0 if that is unclear.

    n_lost: the segments from `border` on that the peer has no sound for
    """
    earlier, later = spectra[:border][-len(_WEIGHTS) :], spectra[border + n_lost :][: len(_WEIGHTS)]
    spectra, border = np.concatenate([earlier, later]), len(earlier)
    before, after = sides(spectra, border)
    reflections = _pattern(_flattened(after) * _flattened(before).conj())
    if reflections.max() > _SIGNIFICANT * _deviation(reflections):
        return find_peak(reflections) - FRAME // 2
    for shapes in _shapes(before, after), _nearby_shapes(spectra, border):
        if shapes.max() > _SAME_SHAPE / 2:
            return find_peak(shapes) - FRAME // 2
    return 0.0


def middle_of_sources(spectra: Spectra) -> float:
    """The lag half way between the sources that stand out, which is the nearest to the clocks'.

    Sound reaches one device first from one talker, and the other device from another.
    """
    near, lags = np.abs(_LAGS) <= ROOM_S * RATE, []
    for first in range(0, len(spectra), 2):
        pattern = np.abs(_pattern(spectra[first : first + 2].sum(axis=0)))
        peak = pattern.argmax()
        others = pattern[np.abs(_LAGS - _LAGS[peak]) > _PEAK_WIDTH // 2].max()
        if near[peak] and pattern[peak] > max(_SIGNIFICANT * _deviation(pattern), _DIRECT * others):
            lags.append(_LAGS[peak])
    return float(np.quantile(lags, [0.05, 0.95]).mean()) if lags else 0.0


def _weighted(spectra: Spectra) -> Spectra:
    return (_WEIGHTS[: len(spectra), None] * spectra[: len(_WEIGHTS)]).sum(axis=0)


def _pattern(spectrum: Spectra) -> Real:
    """The correlation at `_LAGS`."""
    return np.fft.fftshift(irfft(spectrum, FRAME))


def _flattened(spectrum: Spectra) -> Spectra:
    """The cross-spectrum with its direct sound turned down to the level of the reflections."""
    pattern = irfft(spectrum, FRAME)
    peaks = maximum_filter1d(np.abs(pattern), _PEAK_WIDTH, mode="wrap")
    ceiling = np.quantile(peaks, 0.75) + 1e-20
    return rfft(pattern * (ceiling / np.maximum(peaks, ceiling)))[:N_BINS]


def _shifted_peak(match: Real) -> int | None:
    """The index of the peak, if it is plain, and is not near a lag of 0."""
    peak = int(match.argmax())
    in_step = match[np.abs(_LAGS) < _LEAST_SLIP // 2].max()
    is_plain = match[peak] > max(_SIGNIFICANT * _deviation(match), _CONTRAST * in_step)
    return peak if is_plain and abs(_LAGS[peak]) >= _LEAST_SLIP else None


def _deviation(pattern: Real) -> float:
    """The standard deviation near a lag of 0, where chance is largest, whatever peaks are there."""
    return 1.5 * float(np.median(np.abs(pattern[np.abs(_LAGS) < FRAME // 8])))


def _moved_source(spectra: Spectra, balances_db: Real, border: int) -> int | None:
    """The index of the lag by which one source has moved, for rooms with no reflections."""
    shapes = _nearby_shapes(spectra, border)
    before = balances_db[max(border - _NEARBY, 0) : border]
    after = balances_db[border : border + _NEARBY]
    is_same = abs(np.median(before) - np.median(after)) < _SAME_BALANCE_DB
    return _shifted_peak(shapes) if is_same and shapes.max() > _SAME_SHAPE else None


def _nearby_shapes(spectra: Spectra, border: int) -> Real:
    before, after = spectra[max(border - _NEARBY, 0) : border], spectra[border : border + _NEARBY]
    return _shapes(before.sum(axis=0), after.sum(axis=0))


def _shapes(before: Spectra, after: Spectra) -> Real:
    """The correlation coefficient between two patterns, at `_LAGS`."""
    size = np.linalg.norm(before) * np.linalg.norm(after) + 1e-20
    return _pattern(after * before.conj()) * FRAME / 2 / size
