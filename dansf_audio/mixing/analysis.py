"""What the tracks hold in each frame: their power, whether it is voiced, and which are copies."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from dansf_audio.io.audio_files import Block

Real = NDArray[np.floating]
Mask = NDArray[np.bool_]

HOP_S = 0.032  # half a frame
SILENT_POWER = 1e-14
_HARMONICS_HZ = (80, 3000)
_ENVELOPE_HZ = 330  # wider than the spacing of most voices' harmonics
_PITCH_HZ = (60, 450)
_VOICED_CORRELATION = 0.25
_COMPARED_FRAMES = 15
# The K-weighting of ITU-R BS.1770 as an analogue response: a high-pass, and a shelf.
_HIGH_PASS_HZ, _SHELF_HZ, _SHELF_GAIN = 38.1, 1682.0, 10 ** (4 / 10)


class Frames(NamedTuple):
    """The analysis of some tracks. Frame t is centred on sample t * hop.

    power: (frames, tracks), K-weighted
    voiced: (frames, tracks)
    copies: (frames, tracks), in which bit j says that track j holds the same sound
    """

    power: Real
    voiced: Mask
    copies: NDArray[np.int64]


def hop_samples(sample_rate: int) -> int:
    return round(HOP_S * sample_rate)


def count_frames(seconds: float) -> int:
    return round(seconds / HOP_S)


def analyse(blocks: Iterable[Block], sample_rate: int, n_tracks: int, likeness: float) -> Frames:
    """Analyse (samples, tracks) blocks.

    Two tracks hold the same sound while the fine structure of their magnitude spectra, which is
    mostly a voice's harmonics, correlates by more than `likeness`. Unlike coherence, that survives
    the delay and the reverberation between microphones that are metres apart.
    """
    hop = hop_samples(sample_rate)
    frequencies = fft.rfftfreq(2 * hop, 1 / sample_rate)
    weighting = _k_weighting(frequencies).astype(np.float32)
    harmonics = slice(*np.searchsorted(frequencies, _HARMONICS_HZ))
    margin = np.zeros((_COMPARED_FRAMES // 2, n_tracks, n_tracks))
    powers, voiced, copies = [], [], []
    waiting = np.stack([margin, margin], axis=1)
    for magnitude in _spectra(blocks, hop, n_tracks):
        power = magnitude**2 @ weighting
        powers.append(power)
        voiced.append(_is_voiced(magnitude, harmonics, frequencies[1]))
        # The louder that both tracks are in a frame, the more it counts.
        weight = np.sqrt(power[:, :, None].astype(float) * power[:, None, :])
        correlation = _correlations(magnitude[..., harmonics], frequencies[1])
        waiting = np.concatenate([waiting, np.stack([weight * correlation, weight], axis=1)])
        copies.append(_find_copies(waiting, likeness))
        waiting = waiting[len(copies[-1]) :]
    copies.append(_find_copies(np.concatenate([waiting, np.stack([margin] * 2, 1)]), likeness))
    return Frames(np.concatenate(powers), np.concatenate(voiced), np.concatenate(copies))


def _spectra(blocks: Iterable[Block], hop: int, n_tracks: int) -> Iterator[Real]:
    """(frames, tracks, bins) magnitudes, whose squares add up to each frame's mean square."""
    window = np.hanning(2 * hop + 1)[:-1]
    window = (window / np.sqrt(hop * np.sum(window**2))).astype(np.float32)
    waiting = np.zeros((hop, n_tracks), np.float32)
    for block in chain(blocks, [np.zeros((2 * hop, n_tracks), np.float32)]):
        waiting = np.concatenate([waiting, block])
        if len(waiting) >= 2 * hop:
            frames = sliding_window_view(waiting, 2 * hop, axis=0)[::hop]
            yield np.abs(fft.rfft(frames * window))
            waiting = waiting[len(frames) * hop :]


def _k_weighting(frequencies: Real) -> Real:
    """The weight of the power at each frequency."""
    low, high = (frequencies / _HIGH_PASS_HZ) ** 2, (frequencies / _SHELF_HZ) ** 4
    return (low / (1 + low)) ** 2 * (1 + _SHELF_GAIN * high) / (1 + high)


def _is_voiced(magnitude: Real, harmonics: slice, bin_hz: float) -> Mask:
    """Whether each frame's autocorrelation has a peak at a pitch period."""
    n_bins = 256  # 4 kHz, so that the work and the result are the same at every sample rate
    spectrum = np.zeros((*magnitude.shape[:-1], n_bins + 1), np.float32)
    # Magnitudes in place of powers keep one resonance in noise from passing as a pitch.
    spectrum[..., harmonics] = magnitude[..., harmonics]
    autocorrelation = fft.irfft(spectrum)
    longest, shortest = (round(2 * n_bins * bin_hz / pitch) for pitch in _PITCH_HZ)
    peak = autocorrelation[..., shortest:longest].max(axis=-1)
    return peak > _VOICED_CORRELATION * autocorrelation[..., 0]


def _correlations(magnitude: Real, bin_hz: float) -> Real:
    """(frames, tracks, bins) -> (frames, tracks, tracks), of the spectra less their envelopes."""
    compressed = np.sqrt(magnitude)
    detail = compressed - uniform_filter1d(compressed, round(_ENVELOPE_HZ / bin_hz))
    detail /= np.linalg.norm(detail, axis=-1, keepdims=True) + SILENT_POWER
    return detail @ detail.swapaxes(1, 2)


def _find_copies(weighted: Real, likeness: float) -> NDArray[np.int64]:
    """The bits of `Frames.copies`, for each frame that has all of its neighbours.

    weighted: (frames, 2, tracks, tracks), the weighted correlations and their weights
    """
    n_tracks = weighted.shape[-1]
    if len(weighted) < _COMPARED_FRAMES:
        return np.zeros((0, n_tracks), np.int64)
    sums = sliding_window_view(weighted, _COMPARED_FRAMES, axis=0).sum(axis=-1)
    return (sums[:, 0] > likeness * sums[:, 1]) @ (1 << np.arange(n_tracks, dtype=np.int64))
