"""What two microphones show of which one a talker is nearer to, whatever their gains.

A level difference is the talker's lead plus the difference of two unknown gains. Each way to
estimate that difference fails on some devices, so all are measured:

- Noise is about as loud everywhere, unless a device adds hiss or has a gate.
- So is reverberation, which is heard after each sound, unless the room is dry.
- Two talkers' level differences lie on both sides of it, once both have spoken.

Two more cues need no gains. The nearer microphone hears a sound first, unless its channel is late.
And it has more direct sound, so its spectrum changes more sharply.

Training and inference both use this code. Arrays have the axes (2, pairs, ...), with a node's own
microphone first, or (pairs, ...). Means move only while there is sound, so silence erases nothing.
"""

import numpy as np

from dansf_audio.dsp.framing import N_BANDS, Framing, band_centres
from dansf_audio.dsp.hermitian import TINY, Complex, Real
from dansf_audio.enhancer.targets.arrival_order import ArrivalOrder
from dansf_audio.enhancer.targets.channel_levels import UNIT_DB, ChannelLevels, ramp

_SHARED_BANDS = slice(*band_centres().searchsorted((180, 3800)))  # every sample rate has these
_MOST_LATE_S, _LAG_UNIT_S = 0.064, 0.032
_LAG_MEMORY_S = 1.0
_MEMORIES_S = np.array([0.06, 0.4, 3.0], np.float32)[:, None, None]
_CLUSTER_MEMORY_S = 1.0
_LIMIT = 4.0


class PairFeatures:
    """Turns each frame of some pairs of microphones into the input of `nearness_model`."""

    def __init__(self, n_pairs: int, framing: Framing) -> None:
        self.levels = ChannelLevels(n_pairs, framing)
        self._order = ArrivalOrder(n_pairs, framing, n_values=3)
        self._hop_s, self._low_delay = framing.hop / framing.sample_rate, framing.low_delay
        self._pairs = np.arange(n_pairs)
        n_lags, n_bands = round(_MOST_LATE_S / self._hop_s), len(range(N_BANDS)[_SHARED_BANDS])
        # For each hop of age: the level, its rise, its fall from a peak, and its height over noise.
        self._past = np.zeros((n_lags + 1, 2, n_pairs, 4, n_bands), np.float32)
        self._changes = np.zeros((n_lags + 1, 2, n_pairs, n_bands), np.float32)
        self._matches = np.zeros((2 * n_lags + 1, n_pairs), np.float32)
        self._means = np.zeros((len(_MEMORIES_S), 6, n_pairs), np.float32)
        self._weights_s = np.zeros_like(self._means)
        self._clusters_db = np.zeros((2, n_pairs), np.float32)
        self._cluster_weights_s = np.zeros((2, n_pairs), np.float32)

    def step(self, spectra: Complex) -> Real:
        """From spectra, (2, pairs, bins), to features, (pairs, features)."""
        levels = self.levels
        levels.step(spectra)
        both_heard = levels.heard.all(axis=0)
        active = levels.activity.min(axis=0)
        difference_db = levels.level_db[0] - levels.level_db[1]
        lag = self._find_lag(active)
        self._follow_means(lag, active, difference_db)
        self._follow_clusters(active)

        known = self._weights_s / (self._weights_s + 0.1 * _MEMORIES_S)
        tails_db, onsets_db = self._means[:, 0], self._means[:, 1]
        floors_db = levels.floor_db[0] - levels.floor_db[1]
        gains_db = [
            floors_db[:, 4:20].mean(axis=1),
            floors_db[:, 20:50].mean(axis=1),
            floors_db[:, 50:64].mean(axis=1),
            *(levels.extremes_db[:, 0] - levels.extremes_db[:, 1]),
            *self._clusters_db,
        ]
        remembered = np.array(
            [
                difference_db / UNIT_DB,
                (onsets_db[0] - tails_db[1]) / UNIT_DB * known[0, 1] * known[1, 0],
                self._means[0, 3],
            ]
        )
        order, usual, familiarity = self._order.step(spectra, active, remembered)
        usual[0] -= remembered[0]
        differences = (difference_db - self._means[:, :3]) / UNIT_DB * known[:, :3]
        features = [
            (difference_db - np.array(gains_db)) / UNIT_DB * both_heard,
            differences.reshape(-1, len(lag)) * both_heard,
            (self._means[:, 3:] * known[:, 3:]).reshape(-1, len(lag)),
            known[:, :3].reshape(-1, len(lag)),
            self._cluster_weights_s / _CLUSTER_MEMORY_S,
            order,
            usual * familiarity * both_heard,
            [familiarity, lag * self._hop_s / _LAG_UNIT_S, np.full(len(lag), self._low_delay)],
            levels.describe(),
        ]
        return np.concatenate(features, dtype=np.float32).T.clip(-_LIMIT, _LIMIT)

    def _find_lag(self, active: Real) -> np.ndarray:
        """By how many hops the other channel is late: then the two spectra change most alike."""
        levels, past, changes = self.levels, self._past, self._changes
        past[1:], changes[1:] = past[:-1], changes[:-1]
        for index, values in enumerate(
            (levels.bands_db, levels.rise_db, levels.fall_db, levels.height_db)
        ):
            past[0, :, :, index] = values[:, :, _SHARED_BANDS]
        change = past[0, :, :, 1] - past[0, :, :, 1].mean(axis=2, keepdims=True)
        changes[0] = change / np.sqrt(np.vecdot(change, change) + 1)[:, :, None]
        early = np.vecdot(changes[:0:-1, 1], changes[0, 0])
        late = np.vecdot(changes[:, 0], changes[0, 1])
        step = active * (self._hop_s / _LAG_MEMORY_S)
        self._matches += step * (np.concatenate([early, late]) - self._matches)
        self._matches[len(early)] += TINY  # with no evidence, the channels are in step
        return self._matches.argmax(axis=0) - len(early)

    def _follow_means(self, lag: np.ndarray, active: Real, difference_db: Real) -> None:
        """Compare the two channels in step, in the bands where both are well above their noise."""
        ages = np.maximum([lag, -lag], 0)
        at = ages, np.arange(2)[:, None], self._pairs
        bands_db, rise_db, fall_db, height_db = self._past[at].transpose(2, 0, 1, 3)
        clear = ramp(height_db.min(axis=0), 6, 12)
        tails = clear * ramp(fall_db[0] + fall_db[1], 8, 20)
        onsets = clear * ramp(rise_db[0] + rise_db[1], 6, 20)
        weights = np.array([tails, onsets, clear])
        totals = weights.sum(axis=2) + 1e-3
        differences_db = np.vecdot(weights, bands_db[0] - bands_db[1]) / totals

        change = rise_db - (np.vecdot(rise_db, clear) / totals[2])[:, :, None]
        sharpness = np.vecdot(change * change, clear) + 1
        contrast = np.vecdot(np.abs(bands_db[:, :, 2:] - bands_db[:, :, :-2]), clear[:, 1:-1]) + 1
        changes = self._changes[at]
        values = [
            *differences_db[:2],
            difference_db,
            4 * np.log(sharpness[0] / sharpness[1]),
            8 * np.log(contrast[0] / contrast[1]),
            3 * np.vecdot(changes[0], changes[1]),
        ]
        shares = np.minimum(totals / 20, 1)
        steps_s = self._hop_s * active * shares[[0, 1, 2, 2, 2, 2]]
        self._weights_s[0] *= 1 - self._hop_s / 0.4  # the quickest means are of this turn alone
        self._weights_s += steps_s
        self._means += steps_s / (self._weights_s + TINY) * (np.array(values) - self._means)
        np.minimum(self._weights_s, _MEMORIES_S, out=self._weights_s)

    def _follow_clusters(self, active: Real) -> None:
        """Move the nearer of two clusters to the level difference. The other stays where it is."""
        difference_db, weights_s = self._means[0, 2], self._cluster_weights_s
        above = difference_db > self._clusters_db.mean(axis=0)
        chosen = np.array([~above, above]) | (weights_s < 0.05)
        steps_s = chosen * (self._hop_s * active)
        weights_s += steps_s
        self._clusters_db += steps_s / (weights_s + TINY) * (difference_db - self._clusters_db)
        np.minimum(weights_s, _CLUSTER_MEMORY_S, out=weights_s)
