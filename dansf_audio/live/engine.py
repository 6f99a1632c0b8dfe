"""The audio callback of a live run. Nothing here waits, adapts or touches a file."""

import time

import numpy as np

from dansf_audio.dsp.ring import Ring
from dansf_audio.enhancer.streaming import Enhancer
from dansf_audio.io.device_streams import Block
from dansf_audio.live.load import LoadMeter
from dansf_audio.live.mixer import Mixer, PlaybackState
from dansf_audio.realtime.playback import Playback
from dansf_audio.realtime.recording import BUFFER_S
from dansf_audio.realtime.threads import AdaptationThread
from dansf_audio.realtime.warmup import warm_up_run


class Engine:
    """Takes each input block through the enhancer's filters, the mixer and the playback stage.

    Other threads read two rings: `inputs`, and the nodes' `outputs`, which are `lookahead` late.
    device_rate: the output's sample rate, if it has a clock of its own
    The layout's playback columns after the input's `n_channels` are filled with what is played.
    """

    def __init__(
        self,
        enhancer: Enhancer,
        n_channels: int,
        state: PlaybackState,
        *,
        n_ears: int = 2,
        device_rate: int | None = None,
    ) -> None:
        rate, nodes = enhancer.sample_rate, enhancer.layout.nodes
        self.enhancer = enhancer
        self._loops_back = n_channels in enhancer.layout.playback
        self.inputs = Ring(BUFFER_S * rate, n_channels + n_ears * self._loops_back)
        self.outputs = Ring(BUFFER_S * rate, len(nodes))
        feedback = enhancer.settings.feedback
        self.mixer = Mixer(rate, [node[0] for node in nodes], state, n_ears, feedback=feedback)
        self.playback = Playback(rate, n_ears, device_rate, feedback=feedback)
        self.adaptation = AdaptationThread(enhancer.adapt)
        self.load = LoadMeter()

    def on_input(self, block: Block, output: Block) -> None:
        """Process `block`, (samples, channels). Fills `output`, (samples, ears), if it has ears."""
        began = time.perf_counter()
        start = self.inputs.written - self.enhancer.lookahead
        if self._loops_back:
            block = np.concatenate((block, self.playback.loopback(len(block))), axis=1)
        enhanced = self.enhancer.filter(block)
        self.inputs.write(block)
        self.outputs.write(enhanced)
        if self.playback.bridge:
            self.playback.send(self.mixer.mix(enhanced, self.inputs, start), began)
        elif output.size:
            self.playback.play(self.mixer.mix(enhanced, self.inputs, start), output)
        self.load.add(time.perf_counter() - began, len(block) / self.enhancer.sample_rate)
        # Last, so that the control thread does not compete with this one for the GIL.
        self.adaptation.wake()


def warm_up_engine(
    enhancer: Enhancer, n_channels: int, state: PlaybackState, n_ears: int = 2
) -> None:
    """Run noise through a temporary engine, and reset the enhancer."""
    engine, rate = Engine(enhancer, n_channels, state, n_ears=n_ears), enhancer.sample_rate

    def process(block: Block) -> None:
        engine.on_input(block, np.empty((len(block), n_ears), np.float32))
        while enhancer.adapt():
            enhancer.status()

    warm_up_run(process, rate, (1, rate // 100, n_channels), enhancer.layout.nodes[0][0])
    enhancer.reset()
