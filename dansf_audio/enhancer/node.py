"""One device: it holds its own microphones' signals and what it is sent, and nothing else."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.audio_path import AudioPath, Filters
from dansf_audio.enhancer.control import ControlPath
from dansf_audio.enhancer.plan import Plan
from dansf_audio.fusion.links import Links


class Node:
    """The halves share only `audio.inputs`, which one writes, and `control.filters`."""

    def __init__(self, plan: Plan, index: int, presence_lag: int) -> None:
        self.control = ControlPath(plan, index, presence_lag)
        self.audio = AudioPath(plan, index, self.control.filters)


def exchange(
    plan: Plan,
    links: Links,
    paths: Sequence[AudioPath],
    filters: Sequence[Filters],
    block: NDArray[np.float32],
) -> NDArray[np.float32]:
    """One block through the audio paths of all nodes in this process. Returns (samples, nodes)."""
    for path, current in zip(paths, filters, strict=True):
        path.hear(block, current)
    for sender, receiver in plan.routes:
        streams = links.send(sender, receiver, "audio", paths[sender].send(receiver))
        paths[receiver].receive(sender, streams)
    out = np.empty((len(block), len(paths)), np.float32)
    for index, path in enumerate(paths):
        out[:, index] = path.output()
    return out
