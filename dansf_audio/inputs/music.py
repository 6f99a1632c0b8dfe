"""Telling a channel with only music from one with speech, whatever plays behind the speech.

Music holds its notes, and then changes them. The pitch of speech glides, and that still shows once
the held notes are taken away.
"""

from collections import deque

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import rfft
from scipy.ndimage import median_filter, uniform_filter1d

EXCERPT_S = 4
_RATE = 8000
_FFT = 1024

_NOTE_HOP, _NOTE_BINS = 256, slice(8, 320)  # 32 ms, and 60 Hz to 2.5 kHz
_HELD_HOPS, _CHANGED_HOPS = 4, 48
# How alike the spectrum's peaks are after those two times. Speech stays under 0.3 after the first,
# and a hum is as alike after the second as after the first.
_HELD_ABOVE, _CHANGE_ABOVE = 0.35, 0.08
_SOUNDING = 0.01  # of the power of an excerpt's loud frames
_LEAST_S = 1.0

_PITCH_FRAME, _PITCH_HOP, _PITCH_BINS = 384, 96, slice(10, 320)
_OVERSAMPLING = 4
_PERIODS = np.arange(72, 440)  # 73 to 444 Hz
_HELD_STRIDE, _HELD_SPAN = 3, 13  # what lasts for half of these frames is held: about 0.25 s
_VOICED_ABOVE = 0.35
# A glide moves the pitch by more than vibrato does, over this many frames and with no sudden step.
_GLIDE_FRAMES, _GLIDE_SPAN, _LARGEST_STEP = 6, 0.07, 0.06
# Speech has one or two glides a second, and music has a few in a minute.
_RECENT_EXCERPTS, _RECENT_GLIDES = 3, 4
_GLIDES_PER_S, _CHANCE_GLIDES = 0.15, 2

Signal = NDArray[np.float32]


class MusicTest:
    """Takes in one channel, an excerpt at a time.

    has_speech: whether there has plainly been speech, which settles the matter
    """

    def __init__(self, sample_rate: int) -> None:
        self.has_speech = False
        self._rate, self._n_glides = sample_rate, 0
        self._recent: deque[int] = deque(maxlen=_RECENT_EXCERPTS)
        self._likeness, self._n_pairs = np.zeros((2, 2))

    def observe(self, excerpt: Signal) -> None:
        """excerpt: (samples,), finite, and up to `EXCERPT_S` long"""
        if len(excerpt) < _LEAST_S * self._rate or not excerpt.any():
            return
        samples = soxr.resample(excerpt / np.abs(excerpt).max(), self._rate, _RATE)
        n_glides = _count_glides(samples)
        self._n_glides += n_glides
        self._recent.append(n_glides)
        self.has_speech |= sum(self._recent) >= _RECENT_GLIDES
        peaks, sounding = _spectral_peaks(samples)
        for k, hops in enumerate((_HELD_HOPS, _CHANGED_HOPS)):
            both = sounding[hops:] & sounding[:-hops]
            self._likeness[k] += (peaks[hops:] * peaks[:-hops])[both].sum()
            self._n_pairs[k] += both.sum()

    @property
    def is_music(self) -> bool:
        sounding_s = self._n_pairs[0] * _NOTE_HOP / _RATE
        most_glides = max(_GLIDES_PER_S * sounding_s, _CHANCE_GLIDES)
        if self.has_speech or sounding_s < _LEAST_S or self._n_glides > most_glides:
            return False
        held, later = self._likeness / np.maximum(self._n_pairs, 1)
        return bool(held > _HELD_ABOVE and held - later > _CHANGE_ABOVE)


def _magnitudes(samples: Signal, frame: int, hop: int) -> Signal:
    frames = sliding_window_view(samples, frame)[::hop]
    return np.abs(rfft(frames * np.hanning(frame).astype(np.float32), _FFT))


def _spectral_peaks(samples: Signal) -> tuple[Signal, NDArray[np.bool_]]:
    """Each frame's pattern of peaks, (frames, bins) with unit norm, and whether it has sound."""
    power = _magnitudes(samples, _FFT, _NOTE_HOP)[:, _NOTE_BINS] ** 2
    levels = np.log(power + 1e-6 * power.mean() + 1e-20)
    peaks = np.maximum(levels - uniform_filter1d(levels, 21), 0)
    peaks -= peaks.mean(axis=1, keepdims=True)
    peaks /= np.linalg.norm(peaks, axis=1, keepdims=True) + 1e-9
    totals = power.sum(axis=1)
    return peaks, totals > _SOUNDING * np.quantile(totals, 0.95)


def _count_glides(samples: Signal) -> int:
    magnitudes = _magnitudes(samples, _PITCH_FRAME, _PITCH_HOP)[:, : _PITCH_BINS.stop]
    magnitudes[:, : _PITCH_BINS.start] = 0
    held = median_filter(magnitudes[::_HELD_STRIDE], (_HELD_SPAN, 1), mode="nearest")
    held = held.repeat(_HELD_STRIDE, axis=0)[: len(magnitudes)]
    moving = np.maximum(magnitudes - 1.5 * held, 0) ** 0.8
    moving -= uniform_filter1d(moving, 51)
    # A generalised autocorrelation, which is 1 for a perfect comb of harmonics.
    phases = np.outer(np.arange(_PITCH_BINS.stop), _PERIODS) / (_OVERSAMPLING * _FFT)
    combs = moving @ np.cos(2 * np.pi * phases, dtype=np.float32)
    voiced = combs.max(axis=1) > _VOICED_ABOVE * np.abs(moving).sum(axis=1)

    steps = np.diff(np.log(_PERIODS[combs.argmax(axis=1)]))
    follows = voiced[1:] & voiced[:-1] & (np.abs(steps) < _LARGEST_STEP)
    runs = sliding_window_view(steps, _GLIDE_FRAMES)
    spans = np.abs(runs.sum(axis=1))
    glides = sliding_window_view(follows, _GLIDE_FRAMES).all(axis=1) & (spans > _GLIDE_SPAN)
    glides &= np.abs(runs).max(axis=1) < spans / 2
    return int((glides[1:] & ~glides[:-1]).sum())
