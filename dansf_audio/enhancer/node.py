"""One device: it holds its own microphones' signals and what it is sent, and nothing else."""

from collections.abc import Sequence

from dansf_audio.dsp.limiter import Limiter
from dansf_audio.enhancer.audio_path import AudioPath
from dansf_audio.enhancer.control_path import ControlPath
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.masks.interface import Mask
from dansf_audio.enhancer.plan import Plan

FITTED_CEILING = 0.9
LOUDEST_PEAK_DB_SPL = 110.0


class Node:
    """The control half reads the audio half's past, and hands it `control.filters`."""

    def __init__(self, plan: Plan, index: int, presence_lag: int) -> None:
        self.control = ControlPath(plan, index, presence_lag)
        self.audio = AudioPath(plan, index, self.control.filters)
        if self.control.mixer:
            self.control.mixer.received = self.audio.synthesis.received
        if index in plan.ears:
            self.audio.limiter = Limiter(plan.framing.sample_rate, 1, _ceiling(plan))


def _ceiling(plan: Plan) -> float:
    full_scale_db = plan.settings.full_scale_db_spl or 0.0
    return min(FITTED_CEILING, 10 ** ((LOUDEST_PEAK_DB_SPL - full_scale_db) / 20))


def estimate_side_info(
    nodes: Sequence[Node], mask: Mask, clock: int, *, intact: bool = True
) -> list[SideInfo]:
    """The first half of a control hop: analyse the frame that ends at `clock`, and run the mask.

    The caller exchanges the result, and then calls each node's `control.adapt`.
    intact: False if the frame holds concealed samples, which the statistics must not learn from
    """
    seen = [node.control.observe(node.audio, clock, intact=intact) for node in nodes]
    estimate = mask.step(seen)
    return [node.control.estimate_side_info(estimate, row) for row, node in enumerate(nodes)]
