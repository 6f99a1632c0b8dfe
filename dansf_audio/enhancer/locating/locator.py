"""The talker locator: an array's samples in, its talkers out, ten times a second."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.locating.array_model import ArrayModel
from dansf_audio.enhancer.locating.localisation import DirectionSearch
from dansf_audio.enhancer.locating.presence import SpeechPresence
from dansf_audio.enhancer.locating.tracking import UPDATES_PER_S, Talker, Tracker
from dansf_audio.enhancer.masks.interface import MaskFactory
from dansf_audio.enhancer.stages.dc_blocker import LOUDEST

_MASK_MICROPHONES = 3


class Locator:
    """Finds and follows the talkers around one array.

    mask: a factory, or the name of a mask
    """

    def __init__(self, sample_rate: int, model: ArrayModel, mask: MaskFactory | str) -> None:
        count = len(model.columns)
        spread = np.linspace(0, count - 1, min(count, _MASK_MICROPHONES)).round()
        self._presence = SpeechPresence(sample_rate, spread.tolist(), mask)
        framing = self._presence.framing
        self._search, self.tracker = DirectionSearch(model, framing), Tracker()
        self._samples = np.zeros((framing.length - framing.hop, count), np.float32)
        self._updates = 0

    def process(self, block: NDArray[np.float32]) -> list[tuple[Talker, ...]]:
        """Take (samples, the model's microphones). Returns the talkers after each update."""
        framing, updates = self._presence.framing, []
        sound = np.where(np.abs(block) < LOUDEST, block, np.float32(0))
        self._samples = np.concatenate([self._samples, sound])
        while len(self._samples) >= framing.length:
            frame, self._samples = self._samples[: framing.length], self._samples[framing.hop :]
            presence = self._presence.step(frame[-framing.hop :])
            spectra = framing.spectra((frame - frame.mean(axis=0)).T * framing.window)
            self._search.add(spectra, presence)
            if self._presence.clock * UPDATES_PER_S // framing.sample_rate > self._updates:
                self._updates += 1
                updates.append(self.tracker.update(self._search.search()))
        return updates
