"""The last stage of an ear that is fitted to an audiogram."""

from typing import Self

from dansf_audio.dsp.hermitian import Real
from dansf_audio.dsp.limiter import Limiter
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.interface import Frame, Signals, Stage

FITTED_CEILING = 0.9
LOUDEST_PEAK_DB_SPL = 110.0


class EarLimiter(Stage):
    """Keeps peaks below full scale and, if the level is calibrated, below a safe sound level."""

    signals = Signals.OUTPUTS

    def __init__(self, plan: Plan, node: int) -> None:
        full_scale_db = plan.settings.full_scale_db_spl or 0.0
        ceiling = min(FITTED_CEILING, 10 ** ((LOUDEST_PEAK_DB_SPL - full_scale_db) / 20))
        self._limiter = Limiter(plan.framing.sample_rate, len(plan.assignments), ceiling)

    @classmethod
    def for_node(cls, plan: Plan, node: int) -> Self | None:
        return cls(plan, node) if node in plan.ears else None

    def process(self, samples: Real, start: int, coefficients: None) -> Real:
        return self._limiter.process(samples.T).T

    def observe(self, frame: Frame) -> None:
        frame.limiter_gain = self._limiter.gain
