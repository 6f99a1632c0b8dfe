"""One device: it holds its own microphones' signals and what it is sent, and nothing else."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.limiter import Limiter
from dansf_audio.enhancer.audio_path import AudioPath, Filters
from dansf_audio.enhancer.broadcast import disseminate
from dansf_audio.enhancer.control_path import ControlPath
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.masks.interface import Mask
from dansf_audio.enhancer.plan import Plan
from dansf_audio.fusion.links import Links

FITTED_CEILING = 0.9
LOUDEST_PEAK_DB_SPL = 110.0


class Node:
    """The halves share only `audio.inputs`, which one writes, and `control.filters`."""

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
    seen = [node.control.observe(node.audio.inputs, clock, intact=intact) for node in nodes]
    estimate = mask.step(seen)
    return [node.control.estimate_side_info(estimate, row) for row, node in enumerate(nodes)]


def exchange(
    plan: Plan,
    links: Links,
    paths: Sequence[AudioPath],
    filters: Sequence[Filters],
    block: NDArray[np.float32],
) -> NDArray[np.float32]:
    """One block through the audio paths of all nodes in this process. Returns (samples, nodes).

    The block lies within one hop.
    """
    if plan.broadcast and paths[0].clock % plan.framing.hop == 0:
        pairs = zip(paths, filters, strict=True)
        nodes = [(path.synthesis, each.mix, each.reference) for path, each in pairs if each.mix]
        disseminate(plan, links, paths[0].clock - plan.input_lag, nodes)
    for path, current in zip(paths, filters, strict=True):
        path.hear(block, current)
    for sender, receiver in plan.routes:
        streams = links.send(sender, receiver, "audio", paths[sender].send(receiver))
        paths[receiver].receive(sender, streams)
    out = np.empty((len(block), len(paths)), np.float32)
    for index, path in enumerate(paths):
        out[:, index] = path.output()
    return out
