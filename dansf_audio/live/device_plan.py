"""The streams that drive the engine: one if input and output share a clock, and else two."""

import math

from dansf_audio.enhancer.streaming import Enhancer
from dansf_audio.io.device_streams import (
    Block,
    DeviceStream,
    Port,
    StreamStopped,
    default_block_frames,
)
from dansf_audio.io.devices import Device, choose_rate, sound_cards
from dansf_audio.live.engine import Engine
from dansf_audio.live.mixer import Listening
from dansf_audio.live.routing import Input
from dansf_audio.realtime.playback import Playback, TimerStream


class Wiring:
    """Owns the engine and every thread that feeds it. Call `check` four times a second or more.

    loop: a recording starts again at its end
    """

    def __init__(
        self,
        source: Input,
        output: Device | None,
        enhancer: Enhancer,
        listening: Listening,
        *,
        block_frames: int | None = None,
        loop: bool = False,
    ) -> None:
        origin, rate = source.origin, source.sample_rate
        n_ears = min(output.outputs, 2) if output else 2
        sink = Port(output, n_ears) if output else None
        output_rate = choose_rate(output, "output", n_ears, rate) if output else None
        one_clock = output_rate == rate and (
            not isinstance(origin, Device) or bool(output and origin.shares_clock(output))
        )
        bridged_rate = None if one_clock else output_rate
        self.engine = engine = Engine(
            enhancer, source.n_channels, listening, n_ears=n_ears, bridged_rate=bridged_rate
        )

        # A sound server moves its stream to another card, and tells nobody.
        self._cards = sound_cards() if output and output.is_alias else set()
        self._playback: Playback | None = None
        microphones, callback = None, engine.on_input
        if isinstance(origin, Device):
            microphones = Port(origin, source.n_channels)
        else:
            playback = self._playback = Playback(origin.blocks, rate, source.n_channels, loop=loop)

            def callback(heard: Block, played: Block) -> None:
                engine.on_input(playback.take(len(played)), played)

        self._driver: DeviceStream | TimerStream
        if microphones or one_clock:
            self._driver = DeviceStream(
                callback,
                rate,
                source=microphones,
                sink=sink if one_clock else None,
                block_frames=block_frames,
            )
        else:
            self._driver = TimerStream(callback, rate, block_frames or default_block_frames(rate))
        self._streams = [self._driver]
        if bridged_rate:
            frames = block_frames and 2 ** round(math.log2(block_frames * bridged_rate / rate))
            bridged = DeviceStream(engine.on_output, bridged_rate, sink=sink, block_frames=frames)
            self._streams.insert(0, bridged)  # ready before the first input comes

    @property
    def block_frames(self) -> int:
        return self._driver.block_frames

    @property
    def length(self) -> int | None:
        """The input's samples, once its end is known."""
        return self._playback.length if self._playback else None

    @property
    def buffer_s(self) -> float:
        """The delay outside the algorithm, as far as the drivers tell."""
        total = sum(stream.buffer_s for stream in self._streams)
        if bridge := self.engine.bridge:  # which counts the input's block too
            total += max(bridge.delay_s - self.block_frames / self.engine.enhancer.sample_rate, 0)
        return total

    @property
    def dropouts(self) -> int:
        parts = (*self._streams, self.engine.bridge, self._playback)
        return sum(part.dropouts for part in parts if part)

    def start(self) -> None:
        self.engine.adaptation.start()
        for part in (self._playback, *self._streams):
            if part:
                part.start()

    def check(self) -> None:
        for part in (self._playback, *self._streams):
            if part:
                part.check()
        if self._cards and not self._cards <= sound_cards():
            raise StreamStopped(
                "a sound card was unplugged, and the sound may have moved to the loudspeakers: "
                "name the headphones with --output, and start again"
            )
        if self.engine.adaptation.error is not None:
            raise self.engine.adaptation.error

    def close(self) -> None:
        for part in (*self._streams, self._playback, self.engine.adaptation):
            if part:
                part.close()
