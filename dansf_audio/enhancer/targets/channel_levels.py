"""The levels of pairs of microphones, each against its own noise floor and its own past."""

import numpy as np

from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.dsp.hermitian import Complex, Real
from dansf_audio.enhancer.targets.cue import rate_per_hop

UNIT_DB = 10.0
_SILENT = 1e-18  # a band's power
_RANGE = 1e-7  # powers stop this far below the frame's mean
_SMOOTHING_S, _SPECTRUM_S, _RECENT_S, _GAPS_S = 0.04, 2.0, 0.2, 3.0
_SETTLING_S = 0.064  # the first frames of a signal are not full
# The floor follows falls at once. It rises fast while it is young, as it may stem from a fade-in.
_RISE_DB_PER_S, _YOUNG_RISE_DB_PER_S = 1.0, 20.0
_BAND_PEAK_FALL_DB_PER_S = 40.0
_TROUGH_RISE_DB_PER_S, _PEAK_FALL_DB_PER_S = 8.0, 0.3
_ACTIVE_DB = (8.0, 14.0)  # above the floor


def ramp(values: Real, low: float, high: float) -> Real:
    """0 up to `low`, and 1 from `high` on."""
    return np.minimum(np.maximum((values - low) * (1 / (high - low)), 0), 1)


def decibels(power: Real) -> Real:
    return 10 * np.log10(power)


class ChannelLevels:
    """Digital silence is no level, and changes nothing that is followed over time.

    These have shape (2, pairs):
    heard: whether the frame is more than digital silence
    level_db: the frame's level, with the weak bands emphasised alike in both channels
    activity: from 0 at the noise floor to 1 well above it
    These have shape (2, pairs, bands):
    power, bands_db, floor_db: the frame, and the noise floor
    rise_db, fall_db, height_db: against the last 40 ms, below the last peak, and above the floor
    extremes_db: (2, 2, pairs) the last trough of `level_db`, and its highest peak
    """

    def __init__(self, n_pairs: int, framing: Framing) -> None:
        self._hop_s = framing.hop / framing.sample_rate
        self._pooling = framing.pooling[: framing.n_speech_bins]
        times_s = _SMOOTHING_S, _SPECTRUM_S, _RECENT_S, _GAPS_S
        self._rates = [rate_per_hop(framing, time_s) for time_s in times_s]
        bands = np.zeros((4, 2, n_pairs, N_BANDS), np.float32)
        self._smooth_db, self.floor_db, self._peaks_db, self._spectrum = bands
        channels = np.zeros((5, 2, n_pairs), np.float32)
        self._ages_s, self._smooth_level_db, self._recent_db, self._gaps, self._open = channels
        self.extremes_db = np.zeros((2, 2, n_pairs), np.float32)

    def step(self, spectra: Complex) -> None:
        """spectra: (2, pairs, bins)"""
        power = (spectra.real**2 + spectra.imag**2) @ self._pooling
        mean = power.mean(axis=2, keepdims=True)
        self.heard = mean[:, :, 0] > _SILENT
        self.power = power + (_RANGE * mean + _SILENT)
        self.bands_db = decibels(self.power)
        steps_s = self.heard * np.float32(self._hop_s)
        self._ages_s += steps_s
        # While a channel is young, its means are those of all that it has had.
        first = steps_s / (self._ages_s + 1e-9)
        rates = [np.maximum(first, self.heard * np.float32(rate)) for rate in self._rates]
        self._follow_bands(steps_s[:, :, None], rates[0][:, :, None])

        self._spectrum += rates[1][:, :, None] * (self.power - self._spectrum)
        shapes = self._spectrum / (self._spectrum.sum(axis=2, keepdims=True) + _SILENT)
        emphasis = (shapes[0] + shapes[1] + 1e-5) ** -0.7
        emphasis /= emphasis.sum(axis=1, keepdims=True)
        self.level_db = decibels(np.vecdot(self.power, emphasis))
        self.floor = np.exp(self.floor_db * np.float32(np.log(10) / 10))
        self._above_db = self.level_db - decibels(np.vecdot(self.floor, emphasis))
        self.activity = ramp(self._above_db, *_ACTIVE_DB) * self.heard

        self._smooth_level_db += rates[0] * (self.level_db - self._smooth_level_db)
        self._recent_db += rates[2] * (self.level_db - self._recent_db)
        self._gaps += self._rates[3] * (~self.heard - self._gaps)
        self._open += self._rates[2] * (self.heard - self._open)
        trough_db, peak_db = self.extremes_db
        np.minimum(
            trough_db + _TROUGH_RISE_DB_PER_S * steps_s, self._smooth_level_db, out=trough_db
        )
        fall_db = _PEAK_FALL_DB_PER_S * steps_s * self.activity
        np.maximum(peak_db - fall_db, self._smooth_level_db, out=peak_db)
        np.copyto(self.extremes_db, self._smooth_level_db, where=self._ages_s < _SETTLING_S)

    @property
    def is_rising(self) -> bool:
        """Whether the frame is at an onset or a peak, and so mostly direct sound."""
        return bool((self.level_db > self._recent_db).any())

    def describe(self) -> Real:
        """Each channel by itself, as (features, pairs)."""
        pasts_db = np.array([*self.extremes_db, self._smooth_level_db, self._recent_db])
        heights = np.array([self._above_db / 2, *(self.level_db - pasts_db)]) / UNIT_DB
        states = [self.heard, self._gaps, self._open, np.exp(-self._ages_s / 2)]
        features = np.concatenate([heights * self.heard, states])
        return features.reshape(-1, features.shape[2])

    def _follow_bands(self, steps_s: Real, rate: Real) -> None:
        heard, young = steps_s > 0, (self._ages_s < _SETTLING_S)[:, :, None]
        self.rise_db = (self.bands_db - self._smooth_db) * (heard & ~young)
        # A mean of logarithms comes down to the floor even in a short pause.
        self._smooth_db += rate * (self.bands_db - self._smooth_db)
        rise = _RISE_DB_PER_S + _YOUNG_RISE_DB_PER_S * np.exp(-self._ages_s)[:, :, None]
        np.minimum(self.floor_db + rise * steps_s, self._smooth_db, out=self.floor_db)
        fall_db = _BAND_PEAK_FALL_DB_PER_S * steps_s
        np.maximum(self._peaks_db - fall_db, self._smooth_db, out=self._peaks_db)
        if young.any():
            np.copyto(self.floor_db, self._smooth_db, where=young)
            np.copyto(self._peaks_db, self._smooth_db, where=young)
        self.fall_db = self._peaks_db - self._smooth_db
        self.height_db = (self._smooth_db - self.floor_db) * heard
