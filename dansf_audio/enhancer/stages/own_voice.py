"""The detector of the wearer's own voice, at each of a listener's two ears."""

from typing import Self

from scipy.special import expit

from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.detector_network import DetectorNetwork, shipped_weights
from dansf_audio.enhancer.stages.interface import Frame, Stage
from dansf_audio.enhancer.stages.own_voice_features import OwnVoiceFeatures

# The share rises from 0 to 1 between these probabilities, and falls by at most this much a frame.
_FROM, _FULL = 0.4, 0.7
_FALL = 0.2


class OwnVoiceDetector(Stage):
    """Sets `Frame.own_voice`, from the reference microphones of both ears.

    The other ear's first stream is that microphone as it is. Both are read before dereverberation,
    which would make a partner as dry as the wearer.
    """

    def __init__(self, plan: Plan, node: int) -> None:
        other_ear = plan.layout.partner(node)
        assert other_ear is not None
        self._plan, self._link = plan, (other_ear, node)
        self._other_row = plan.rows(node)[other_ear].start
        self._features = OwnVoiceFeatures(plan.framing)
        self._network = DetectorNetwork(shipped_weights("own_voice"))
        self._share = 0.0

    @classmethod
    def for_node(cls, plan: Plan, node: int) -> Self | None:
        return cls(plan, node) if node in plan.reports.wearers else None

    def observe(self, frame: Frame) -> None:
        plan = self._plan
        if frame.usable and (frame.end + plan.input_lag) % (plan.framing.length // 2) == 0:
            share = min((self._probability(frame) - _FROM) / (_FULL - _FROM), 1.0)
            self._share = max(share, self._share - _FALL, 0.0)
        frame.own_voice = self._share

    def _probability(self, frame: Frame) -> float:
        plan, framing, window = self._plan, self._plan.framing, self._features.window
        if self._link not in plan.routes:
            return 0.0
        start = frame.end - framing.length
        own = frame.heard.read(start - plan.skew(self._link), framing.length)[frame.reference]
        other = frame.heard.read(start, framing.length)[self._other_row]
        features = self._features.step(framing.spectra(own, window), framing.spectra(other, window))
        return 0.0 if features is None else float(expit(self._network.step(features).mean()))
