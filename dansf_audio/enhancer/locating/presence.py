"""Where there is speech, whoever speaks."""

from collections.abc import Sequence

import numpy as np

from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.masks import MASKS
from dansf_audio.enhancer.masks.interface import MaskFactory
from dansf_audio.enhancer.node.driver import HopDriver
from dansf_audio.enhancer.plan import Plan
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings

_SETTINGS = Settings(mode="local", dereverb=False, frame_ms=192)


class SpeechPresence:
    """A mask on the control half of a small node.

    The enhancer's masks would not do: while they keep one talker, they take the others for noise.
    columns: the microphones that it hears
    mask: a factory, or the name of a mask
    """

    def __init__(self, sample_rate: int, columns: Sequence[int], mask: MaskFactory | str) -> None:
        if isinstance(mask, str):
            mask = MASKS[mask if MASKS[mask].is_cheap else _SETTINGS.mask]
        self._plan = Plan(sample_rate, Layout([columns]), _SETTINGS)
        self._driver = HopDriver(self._plan, [0], mask)
        self.framing, self.clock = self._plan.framing, 0

    def step(self, hop: Real) -> Real:
        """Take one hop of (samples, columns). Returns its frame's share of speech, (bands,)."""
        device = self._driver.devices[0]
        device.audio.hear(np.ascontiguousarray(hop), device.filters)
        device.audio.finish_inputs()
        self.clock += len(hop)
        updating = self._plan.updating_node(self.clock // len(hop))
        self._driver.step(self.clock, lambda _: [{}], updating)
        return device.outputs[0].estimates.presence
