"""The detector of warning sounds: alarms, sirens, horns, bells and ringing phones."""

from typing import Self

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.detector_network import DetectorNetwork, shipped_weights
from dansf_audio.enhancer.stages.interface import Frame, Stage
from dansf_audio.enhancer.stages.warning_features import (
    N_WARNING_BANDS,
    WarningFeatures,
    find_steady_tones,
)

# A band's share rises from 0 to 1 between these log odds, and falls by at most this much a frame.
_FROM, _FULL = 0.0, 1.0
_FALL = 0.1
# Nothing passes until a warning is confirmed, because clatter rings like a bell for a moment. That
# takes 160 ms of these log odds in a band with much of the frame's power, and holds for 2 s.
_SURE, _N_SURE_FRAMES, _N_CONFIRMED_FRAMES = 2.0, 10, 125
_DOUBT = 0.25  # what a frame that is not sure takes from the count
_STRONG = 1.0  # in the first feature: 14 dB below the frame's power


class WarningDetector(Stage):
    """Sets `Frame.warning`, from the reference microphone.

    That is read before dereverberation, which predicts a lasting tone and so removes it.
    """

    def __init__(self, plan: Plan, node: int) -> None:
        self._framing, self._input_lag = plan.framing, plan.input_lag
        self._features = WarningFeatures(plan.framing)
        self._network = DetectorNetwork(shipped_weights("warning"))
        self._nothing = np.full(N_WARNING_BANDS, -np.inf, np.float32)
        self._n_sure, self._n_confirmed = 0.0, 0
        self._shares, self._sounds = np.zeros(N_BANDS, np.float32), False

    @classmethod
    def for_node(cls, plan: Plan, node: int) -> Self | None:
        return cls(plan, node) if plan.settings.keep_warnings else None

    def observe(self, frame: Frame) -> None:
        length = self._framing.length
        if (frame.end + self._input_lag) % (length // 2) == 0:
            samples = frame.heard.read(frame.end - length, length)[frame.reference]
            features = self._features.step(self._framing.spectra(samples, self._features.window))
            odds = self._nothing if features is None else self._judge(features)
            self._shares, self._sounds = _follow(self._shares, odds, _FROM, _FULL, _FALL)
        frame.warning = self._shares if self._sounds else None

    def _judge(self, features: Real) -> Real:
        """The log odds of a confirmed warning in each band."""
        odds = self._network.step(features)
        if odds.max() > _FROM:
            odds[find_steady_tones(features)] = -np.inf
        if np.any((odds > _SURE) & (features[:, 0] > _STRONG)):
            self._n_sure = min(self._n_sure + 1, _N_SURE_FRAMES)
        else:
            self._n_sure = max(self._n_sure - _DOUBT, 0)
        is_confirmed = self._n_sure == _N_SURE_FRAMES
        self._n_confirmed = _N_CONFIRMED_FRAMES if is_confirmed else max(self._n_confirmed - 1, 0)
        return odds if self._n_confirmed else self._nothing


@kernel
def _follow(shares: Real, odds: Real, least: float, full: float, fall: float) -> tuple[Real, bool]:
    """The new shares, and whether any is above zero.

    A band opens its neighbours too, because a short filter cannot pass a narrower range.
    """
    out, sounds = np.empty_like(shares), False
    for band in range(len(shares)):
        middle = band // 2
        best = max(odds[max(middle - 1, 0)], odds[middle], odds[min(middle + 1, len(odds) - 1)])
        out[band] = max(min((best - least) / (full - least), 1.0), shares[band] - fall, 0.0)
        sounds |= out[band] > 0
    return out, sounds
