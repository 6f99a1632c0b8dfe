"""The talker locator: an array's samples in, its talkers out, ten times a second."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.locating.array_model import ArrayModel
from dansf_audio.enhancer.locating.localisation import DirectionSearch
from dansf_audio.enhancer.locating.tracking import UPDATES_PER_S, Talker, Tracker
from dansf_audio.enhancer.masks import MASKS
from dansf_audio.enhancer.masks.interface import MaskFactory
from dansf_audio.enhancer.node.driver import HopDriver
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.dc_blocker import LOUDEST
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings

_MASK_MICROPHONES = 3
_MASK_SETTINGS = Settings(mode="local", dereverb=False, frame_ms=192)


class Locator:
    """Finds and follows the talkers around one array.

    It has a mask of its own, on the control half of a small node. The enhancer's masks would not
    do: while they keep one talker, they take the others for noise.

    mask: a factory, or the name of a mask
    """

    def __init__(self, sample_rate: int, model: ArrayModel, mask: MaskFactory | str) -> None:
        if isinstance(mask, str):
            mask = MASKS[mask if MASKS[mask].is_cheap else _MASK_SETTINGS.mask]
        count = len(model.columns)
        spread = np.linspace(0, count - 1, min(count, _MASK_MICROPHONES)).round()
        self._plan = plan = Plan(sample_rate, Layout([spread.tolist()]), _MASK_SETTINGS)
        self._driver = HopDriver(plan, [0], mask)
        self._device = self._driver.devices[0]
        self._search, self.tracker = DirectionSearch(model, plan.framing), Tracker()
        self._samples = np.zeros((plan.framing.length - plan.framing.hop, count), np.float32)
        self._hops = self._updates = 0

    def process(self, block: NDArray[np.float32]) -> list[tuple[Talker, ...]]:
        """Take (samples, the model's microphones). Returns the talkers after each update."""
        framing, updates = self._plan.framing, []
        sound = np.where(np.abs(block) < LOUDEST, block, np.float32(0))
        self._samples = np.concatenate([self._samples, sound])
        while len(self._samples) >= framing.length:
            frame, self._samples = self._samples[: framing.length], self._samples[framing.hop :]
            presence = self._presence(np.ascontiguousarray(frame[-framing.hop :]))
            spectra = framing.spectra((frame - frame.mean(axis=0)).T * framing.window)
            self._search.add(spectra, presence)
            if self._device.audio.clock * UPDATES_PER_S // framing.sample_rate > self._updates:
                self._updates += 1
                updates.append(self.tracker.update(self._search.search()))
        return updates

    def _presence(self, hop: NDArray[np.float32]) -> NDArray[np.float32]:
        audio = self._device.audio
        audio.hear(hop, self._device.filters)
        audio.finish_inputs()
        self._hops += 1
        self._driver.step(audio.clock, lambda _: [{}], self._plan.updating_node(self._hops))
        return self._device.outputs[0].estimates.presence
