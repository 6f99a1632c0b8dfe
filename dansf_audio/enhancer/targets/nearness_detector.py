"""Evidence for the talker who is nearest to a node, from the levels at the nodes' references.

Microphone gains are unknown. A room's noise and reverberation are about as loud everywhere, so each
microphone's noise floor stands in for its gain. Where two nodes have each had a talker of their
own, the middle between those two talkers' level differences corrects that guess.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.framing import N_BANDS, Framing, band_centres
from dansf_audio.dsp.hermitian import TINY, Complex, Real
from dansf_audio.enhancer.targets.cue import Evidence, rate_per_hop

_FLOOR_HZ = (250, 3800)
_SMOOTHING_S, _SPECTRUM_S, _LEVEL_S, _CLUSTER_S = 0.04, 2.0, 0.1, 1.0
_SETTLING_S = 0.064  # the first frames of a signal are not full
# The floor follows falls at once. It rises fast while it is young, as it may stem from a fade-in.
_RISE_DB_PER_S, _YOUNG_RISE_DB_PER_S = 1.0, 20.0
_ACTIVE_DB = 11.0  # above the floor
_FIRST_CLUSTER_DB = 3.0
# Two clusters of level differences count as two talkers from the first distance, fully from the
# second.
_APART_DB = (8.0, 18.0)
_MOST_CORRECTION = 0.75
# A node keeps sound that leads by this much less than its own talker does, within these limits.
# So two nodes that are about equally near to one person both keep that person.
_MARGIN_DB, _THRESHOLD_DB = 6.0, (-3.5, 1.0)
_UNIT_DB = 8.0


class NearnessDetector:
    """Compares the node's reference with `rows`, the inputs that are other nodes' references."""

    by_direction = False

    def __init__(self, rows: NDArray[np.intp], framing: Framing) -> None:
        self.rows = np.concatenate([[0], rows])
        self._hop_s = framing.hop / framing.sample_rate
        self._pooling = framing.pooling[: framing.n_speech_bins]
        self._floor_bands = slice(*band_centres().searchsorted(_FLOOR_HZ))
        times_s = _SMOOTHING_S, _SPECTRUM_S, _LEVEL_S, _CLUSTER_S
        self._rates = [rate_per_hop(framing, time_s) for time_s in times_s]
        self._smooth, self._floor = np.full((2, len(self.rows), N_BANDS), TINY)
        self._spectrum = np.zeros(N_BANDS, np.float32)
        self._ages_s = np.zeros(len(self.rows), np.float32)
        self._levels = np.zeros(len(self.rows), np.float32)
        self._clusters_db = np.outer([-1, 1], np.full(len(rows), _FIRST_CLUSTER_DB))
        self._corrections_db = np.zeros(len(self.rows), np.float32)
        self._usual_lead_db = 0.0

    def step(self, spectra: Complex, live: NDArray[np.bool_], active: Real) -> Evidence:
        self.rows[0] = live.argmax()
        known = spectra[self.rows]
        power = (known.real**2 + known.imag**2) @ self._pooling + TINY
        self._follow_floors(power)
        gains = np.exp(np.log(self._floor[:, self._floor_bands]).mean(axis=1, keepdims=True))
        # A row that has never had sound has no floor, and must not seem loud.
        power = power / gains * (self._ages_s > 0)[:, None] + 1e-6
        self._spectrum += self._rates[1] * (power.max(axis=0) - self._spectrum)
        emphasis = self._spectrum**-0.7 * (self._pooling.any(axis=0))
        levels = power @ emphasis
        floor_level = float(self._floor[0] @ emphasis / gains[0, 0])
        above_db = 10 * math.log10(levels.max() / floor_level)
        activity = min(max((above_db - _ACTIVE_DB) / 6 + 0.5, 0.0), 1.0)

        levels_db = 10 * np.log10(levels) + self._corrections_db
        lead_db = float(levels_db[0] - levels_db[1:].max())
        self._levels += self._rates[2] * (levels - self._levels)
        if activity == 1 and levels.max() >= self._levels.max():  # reverberant tails tell little
            self._calibrate()
        threshold_db = min(
            max(self._usual_lead_db - _MARGIN_DB, _THRESHOLD_DB[0]), _THRESHOLD_DB[1]
        )
        lead = activity * min(max((lead_db - threshold_db) / _UNIT_DB, -2.0), 2.0)

        power_db = 10 * np.log10(power)
        own_db, others_db = power_db[0], (power_db[1:] + self._corrections_db[1:, None]).max(axis=0)
        floor_db = 10 * np.log10(self._floor[0] / gains[0])
        bands = np.array(
            [(own_db - others_db) / _UNIT_DB, (own_db - floor_db) / (2 * _UNIT_DB) - 1]
        )
        return Evidence(lead, bands, self._usual_lead_db / _UNIT_DB)

    def _follow_floors(self, power: Real) -> None:
        heard = power[:, self._floor_bands.start] > 2 * TINY  # digital silence is no floor
        self._ages_s += self._hop_s * heard
        rates = np.maximum(self._rates[0], self._hop_s / (self._ages_s + 1e-9)) * heard
        # A geometric mean comes down to the floor even in a short pause.
        self._smooth *= (power / self._smooth.astype(float)) ** np.minimum(rates, 1)[:, None]
        rise_db = self._hop_s * (_RISE_DB_PER_S + _YOUNG_RISE_DB_PER_S * np.exp(-self._ages_s))
        self._floor *= 10 ** (rise_db * heard / 10)[:, None]
        np.minimum(self._floor, self._smooth, out=self._floor)
        young = self._ages_s < _SETTLING_S
        self._floor[young] = self._smooth[young]

    def _calibrate(self) -> None:
        """Move the nearer of two clusters towards each level difference.

        A cluster that is not heard stays where it is, so nothing is forgotten in a long silence.
        """
        levels_db = 10 * np.log10(self._levels)
        differences_db = levels_db[0] - levels_db[1:]
        leads_db = differences_db - self._corrections_db[1:]
        nearer = np.array([leads_db < 0, leads_db >= 0])
        self._clusters_db += self._rates[3] * nearer * (differences_db - self._clusters_db)
        low_db, high_db = self._clusters_db
        sure = np.interp(high_db - low_db, _APART_DB, (0, _MOST_CORRECTION))
        # Until both have spoken, one cluster is only a guess, and the middle is too far out.
        sure *= np.minimum(np.abs(self._clusters_db).min(axis=0) / (2 * _FIRST_CLUSTER_DB), 1)
        self._corrections_db[1:] = sure * (low_db + high_db) / 2
        if (lead_db := float(leads_db.min())) > _THRESHOLD_DB[0]:
            self._usual_lead_db += self._rates[3] * (lead_db - self._usual_lead_db)
