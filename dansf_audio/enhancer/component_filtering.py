"""For evaluation: the known parts of a mixture, through the filters that the mixture set."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dansf_audio.enhancer.node.device import Device
from dansf_audio.enhancer.node.exchange import AudioExchange
from dansf_audio.enhancer.streaming import Enhancer, checked_block
from dansf_audio.enhancer.studio import RepeatingEnhancer
from dansf_audio.fusion.links import Links


def trace(
    enhancer: Enhancer,
    mixture: ArrayLike,
    parts: Sequence[ArrayLike],
    progress: Callable[[float], None] | None = None,
) -> tuple[NDArray[np.float32], list[NDArray[np.float32]]]:
    """Enhance a whole recording. The parts only pass through, and never reach the adaptation.

    mixture and each part: (samples, channels); returns: the output and each part's share of it
    progress: called with the share done
    """
    enhancer.reset()
    plan, devices = enhancer._plan, enhancer._driver.devices
    tail = ((0, plan.lookahead), (0, 0))
    signals = [
        np.pad(checked_block(signal, plan.layout.n_channels), tail) for signal in (mixture, *parts)
    ]
    if isinstance(enhancer, RepeatingEnhancer):
        enhancer.learn(signals[0])
    outputs = np.empty((len(signals), len(signals[0]), len(enhancer._driver.outputs)), np.float32)
    # Each part has devices of its own, whose control halves never run.
    paths = [[Device(plan, node, 0).audio for node in range(len(devices))] for _ in parts]
    links = Links(plan.graph)  # apart, so that the enhancer counts the mixture only
    exchanges = [AudioExchange(plan, links, each, coded=False) for each in paths]
    for first in range(0, len(signals[0]), plan.framing.hop):
        hop = slice(first, first + plan.framing.hop)
        filters = [device.filters for device in devices]
        for out, part, exchange in zip(outputs[1:], signals[1:], exchanges, strict=True):
            out[hop] = exchange.step(filters, part[hop])
        outputs[0, hop] = enhancer.filter(signals[0][hop])
        enhancer.adapt()
        if progress:
            progress(first / len(signals[0]))
    return outputs[0, plan.lookahead :], list(outputs[1:, plan.lookahead :])
