"""Evidence for the talker who is nearest to a node, from its reference against each other one."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import Complex, Real
from dansf_audio.enhancer.targets.channel_levels import decibels
from dansf_audio.enhancer.targets.cue import Evidence, rate_per_hop
from dansf_audio.enhancer.targets.nearness_model import weigh
from dansf_audio.enhancer.targets.pair_features import PairFeatures

_START_S = 0.1  # a stream's first frames are not full, and it may fade in
_USUAL_LEAD_S = 1.0
# A node keeps sound that leads by this much less than its own talker does, within these limits.
# So two nodes that are about equally near to one person both keep that person.
_MARGIN_DB, _THRESHOLD_DB = 6.0, (-3.5, 1.0)
_UNIT_DB = 8.0


class NearnessDetector:
    """Compares the node's reference with `rows`, the inputs that are other nodes' references."""

    by_direction = False

    def __init__(self, rows: NDArray[np.intp], framing: Framing) -> None:
        self.rows = rows
        self._pairs = np.array([np.zeros_like(rows), rows])
        self._features = PairFeatures(len(rows), framing)
        self._rate = rate_per_hop(framing, _USUAL_LEAD_S)
        self._usual_lead_db = 0.0
        self._n_to_skip = round(_START_S * framing.sample_rate / framing.hop)

    def step(self, spectra: Complex, live: NDArray[np.bool_], active: Real) -> Evidence | None:
        """None while there is nothing to compare with, so that all speech is kept."""
        if self._n_to_skip:
            self._n_to_skip -= 1
            return None
        self._pairs[0] = live.argmax()
        leads_db, details = weigh(self._features.step(spectra[self._pairs]))
        levels, rivals = self._features.levels, live[self.rows]
        if not rivals.any():
            return None
        lead_db, activity = float(leads_db[rivals].min()), float(levels.activity.max())
        if activity == 1 and lead_db > _THRESHOLD_DB[0] and levels.is_rising:
            self._usual_lead_db += self._rate * (lead_db - self._usual_lead_db)
        threshold_db = min(
            max(self._usual_lead_db - _MARGIN_DB, _THRESHOLD_DB[0]), _THRESHOLD_DB[1]
        )
        lead = activity * min(max((lead_db - threshold_db) / _UNIT_DB, -2.0), 2.0)
        heights_db = levels.bands_db[0, 0] - levels.floor_db[0, 0]
        band_leads_db = self._band_leads_db(leads_db, details)[rivals].min(axis=0)
        bands = [band_leads_db / _UNIT_DB, heights_db / (2 * _UNIT_DB) - 1]
        return Evidence(lead, np.array(bands), self._usual_lead_db / _UNIT_DB)

    def _band_leads_db(self, leads_db: Real, details: Real) -> Real:
        """(others, bands): the lead over each other microphone. Noise leads nowhere."""
        levels = self._features.levels
        gains = 10 ** ((levels.level_db[0] - levels.level_db[1] - leads_db)[:, None] / 10)
        more_noise = levels.floor[0] - gains * levels.floor[1]
        own = levels.power[0] + np.maximum(-more_noise, 0)
        other = gains * levels.power[1] + np.maximum(more_noise, 0)
        measured_db = decibels(own / other)
        overall_db = leads_db[:, None]
        return overall_db + details[:, None] * (measured_db - overall_db)
