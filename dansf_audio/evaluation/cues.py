"""Interaural level and time differences, and by how much processing changes them."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft, rfftfreq

from dansf_audio.reports.metrics import Signal

_FRAME_S = 0.064
_SEGMENT_S = 1.0  # short enough that talkers who move or take turns don't average out
_ACTIVE = 0.1  # of the mean segment's energy
_ILD_EDGES_HZ = 250 * 2 ** ((np.arange(16) - 0.5) / 3)  # third octaves, 250 Hz to 6.3 kHz
_ITD_BAND_HZ = (200, 1500)  # where hearing follows the waveform
_ITD_RANGE_US = 1000
_TINY = 1e-30


class Cues(NamedTuple):
    """Interaural cues for each second of a signal. Both are positive for a source on the left.

    ild_db: (segments, bands)
    itd_us: (segments,)
    energy: (segments,)
    """

    ild_db: Signal
    itd_us: Signal
    energy: Signal


class CueError(NamedTuple):
    ild_db: float
    itd_us: float


def cue_error(before: Signal, after: Signal, sample_rate: int) -> CueError | None:
    """The mean absolute change of the cues of one sound, (samples, 2), while it is active."""
    if len(before) < 2 * _FRAME_S * sample_rate or not np.any(before):
        return None
    old, new = measure_cues(before, sample_rate), measure_cues(after, sample_rate)
    active = old.energy >= _ACTIVE * old.energy.mean()
    return CueError(
        float(np.abs(new.ild_db - old.ild_db)[active].mean()),
        float(np.abs(new.itd_us - old.itd_us)[active].mean()),
    )


def measure_cues(ears: Signal, sample_rate: int) -> Cues:
    """Measure the cues of `ears` (samples, 2), left then right."""
    length = 2 * round(_FRAME_S * sample_rate / 2)
    frequencies = rfftfreq(length, 1 / sample_rate)
    frames = sliding_window_view(ears, length, axis=0)[:: length // 2]
    count = max(round(len(ears) / (_SEGMENT_S * sample_rate)), 1)
    powers, crosses = [], []
    for segment in np.array_split(frames, count):
        spectra = rfft(segment * np.hanning(length))
        powers.append(np.sum(np.abs(spectra) ** 2, axis=0))
        crosses.append(np.sum(spectra[:, 1] * spectra[:, 0].conj(), axis=0))
    power = np.array(powers) + _TINY  # (segments, ears, bins)

    edges = np.searchsorted(frequencies, _ILD_EDGES_HZ[sample_rate / 2 > _ILD_EDGES_HZ])
    levels = 10 * np.log10(np.add.reduceat(power, edges, axis=-1)[..., :-1])

    # The peak of the cross-correlation, with each bin weighted by its coherence.
    low, high = np.searchsorted(frequencies, _ITD_BAND_HZ)
    coherence = (np.array(crosses) / np.sqrt(power.prod(axis=1)))[:, low:high]
    lags_us = np.arange(-_ITD_RANGE_US, _ITD_RANGE_US + 1.0)
    correlation = coherence @ np.exp(2e-6j * np.pi * np.outer(frequencies[low:high], lags_us))
    itd_us = lags_us[correlation.real.argmax(axis=1)]
    return Cues(levels[:, 0] - levels[:, 1], itd_us, power.sum(axis=(1, 2)))
