"""One device: it holds its own microphones' signals and what it is sent, and nothing else."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.limiter import Limiter
from dansf_audio.enhancer.audio_path import AudioPath, Filters
from dansf_audio.enhancer.broadcast import disseminate
from dansf_audio.enhancer.control_path import ControlPath
from dansf_audio.enhancer.links.coded_link import CodedLink
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.masks.interface import Mask
from dansf_audio.enhancer.plan import Plan
from dansf_audio.fusion.links import Links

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


class AudioExchange:
    """The audio paths of all nodes in one process, and the streams between them.

    coded: False to pass the streams of capped links exactly, with the delay that coding has
    """

    def __init__(
        self, plan: Plan, links: Links, paths: Sequence[AudioPath], *, coded: bool = True
    ) -> None:
        self._plan, self._links, self._paths = plan, links, paths
        self._coded = {
            link: CodedLink(coder, partial(links.send, *link, "coded") if coded else None)
            for link, coder in plan.coders.items()
        }

    def step(self, filters: Sequence[Filters], block: NDArray[np.float32]) -> NDArray[np.float32]:
        """Filter one block that fits `AudioPath`, (samples, channels), to (samples, nodes)."""
        plan, links, paths = self._plan, self._links, self._paths
        if plan.broadcast and paths[0].clock % plan.framing.hop == 0:
            pairs = zip(paths, filters, strict=True)
            nodes = [
                (path.synthesis, each.mix, each.reference, each.kept_reverberation)
                for path, each in pairs
                if each.mix
            ]
            disseminate(plan, links, paths[0].clock - plan.input_lag, nodes)
        for path, current in zip(paths, filters, strict=True):
            path.hear(block, current)
        for sender, receiver in plan.routes:
            streams = paths[sender].send(receiver)
            if self._coded:
                streams = self._coded[sender, receiver].send(streams)
            else:
                streams = links.send(sender, receiver, "audio", streams)
            paths[receiver].receive(sender, streams)
        out = np.empty((len(block), len(paths)), np.float32)
        for index, path in enumerate(paths):
            out[:, index] = path.output()
        return out
