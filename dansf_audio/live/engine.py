"""Everything that the audio threads do. Nothing here waits, adapts or touches a file."""

import time

import numpy as np

from dansf_audio.dsp.limiter import Limiter
from dansf_audio.dsp.ring import Ring
from dansf_audio.enhancer.streaming import Enhancer
from dansf_audio.io.device_streams import Block
from dansf_audio.live.load import LoadMeter
from dansf_audio.live.mixer import Listening, Mixer
from dansf_audio.realtime.adaptation import Adaptation
from dansf_audio.realtime.bridge import ClockBridge

CEILING_DB = -3.0  # leaves room for the peaks between samples
RING_S = 10  # the longest that a disk may stall without a gap in the recordings


class Engine:
    """Input, filters, mixer, a bridge if there are two clocks, limiter, output.

    Other threads follow it through three rings: `heard` is the input, `enhanced` the nodes'
    outputs, which are `lookahead` late, and `played` what goes to the ears.

    bridged_rate: the output's rate if it has a clock of its own, and so calls `on_output`
    """

    def __init__(
        self,
        enhancer: Enhancer,
        n_channels: int,
        listening: Listening,
        *,
        n_ears: int = 2,
        bridged_rate: int | None = None,
    ) -> None:
        rate, nodes = enhancer.sample_rate, enhancer.layout.nodes
        self.enhancer = enhancer
        self.output_rate = bridged_rate or rate
        self.heard = Ring(RING_S * rate, n_channels)
        self.enhanced = Ring(RING_S * rate, len(nodes))
        self.played = Ring(self.output_rate, n_ears)
        self.mixer = Mixer(rate, [node[0] for node in nodes], listening, n_ears)
        self.bridge = ClockBridge(rate, bridged_rate, n_ears) if bridged_rate else None
        self.limiter = Limiter(self.output_rate, n_ears, 10 ** (CEILING_DB / 20))
        self.adaptation = Adaptation(enhancer.adapt)
        self.load = LoadMeter()

    def on_input(self, heard: Block, played: Block) -> None:
        """One block from the source. Fills `played` too, if that has any columns."""
        began = time.perf_counter()
        start = self.heard.written - self.enhancer.lookahead
        enhanced = self.enhancer.filter(heard)
        self.heard.write(heard)
        self.enhanced.write(enhanced)
        if self.bridge:
            self.bridge.write(self.mixer.mix(enhanced, self.heard, start), began)
        elif played.size:
            self._play(self.mixer.mix(enhanced, self.heard, start), played)
        self.load.add(time.perf_counter() - began, len(heard) / self.enhancer.sample_rate)
        # Last, so that the control thread does not compete with this one for the interpreter.
        self.adaptation.wake()

    def on_output(self, _: Block, played: Block) -> None:
        assert self.bridge is not None
        self._play(self.bridge.read(len(played), time.perf_counter()), played)

    def _play(self, sound: Block, played: Block) -> None:
        limited = self.limiter.process(sound)
        self.played.write(limited)
        played[:] = limited


def rehearse(enhancer: Enhancer, n_channels: int, listening: Listening) -> None:
    """Take every path once, so that no kernel is loaded or compiled while the sound runs."""
    engine, block = Engine(enhancer, n_channels, listening), enhancer.sample_rate // 100
    noise = np.random.default_rng(0).normal(0, 0.05, (40, block, n_channels)).astype(np.float32)
    noise[20:, :, enhancer.layout.nodes[0][0]] = 0  # a microphone dies
    for heard in noise:
        engine.on_input(heard, np.empty((block, 2), np.float32))
        while enhancer.adapt():
            enhancer.status()
    enhancer.reset()
