"""The streams that drive the engine: one if input and output share a clock, and else two."""

import math

from dansf_audio.enhancer.streaming import Enhancer
from dansf_audio.io.device_streams import (
    AliasGuard,
    Block,
    DeviceStream,
    Port,
    default_block_size,
)
from dansf_audio.io.devices import Device
from dansf_audio.live.engine import Engine
from dansf_audio.live.mixer import PlaybackState
from dansf_audio.live.routing import LiveInput, count_ears
from dansf_audio.realtime.playback import output_port
from dansf_audio.realtime.sources import FileSource, Prefetcher
from dansf_audio.realtime.threads import TimerStream, Worker


class DevicePlan:
    """Owns the engine and every thread that feeds it. Call `check` four times a second or more."""

    def __init__(
        self,
        source: LiveInput,
        output: Device | None,
        enhancer: Enhancer,
        state: PlaybackState,
        *,
        block_size: int | None = None,
        loop: bool = False,
    ) -> None:
        origin, rate = source.origin, source.sample_rate
        sink, output_rate = output_port(output, rate) if output else (None, None)
        one_clock = output_rate == rate and (
            not isinstance(origin, Device) or bool(output and origin.shares_clock(output))
        )
        device_rate = None if one_clock else output_rate
        self.engine = engine = Engine(
            enhancer, source.n_channels, state, n_ears=count_ears(output), device_rate=device_rate
        )
        self._alias_guard = AliasGuard(output, "--output")

        workers: list[Worker] = [engine.adaptation]
        self._file: FileSource | None = None
        microphones, callback = None, engine.on_input
        if isinstance(origin, Device):
            microphones = Port(origin, source.n_channels)
        else:
            self._file = FileSource(origin, rate, range(source.n_channels), loop=loop)
            workers.append(prefetcher := Prefetcher(self._file))

            def callback(block: Block, output: Block) -> None:
                engine.on_input(prefetcher.take(len(output)), output)

        self._streams: list[DeviceStream | TimerStream] = []
        if device_rate:  # first, so that it is ready when the input begins
            size = block_size and 2 ** round(math.log2(block_size * device_rate / rate))
            on_output = engine.playback.on_output
            self._streams.append(DeviceStream(on_output, device_rate, sink=sink, block_size=size))
        if microphones or one_clock:
            sink = sink if one_clock else None
            self._streams.append(
                DeviceStream(callback, rate, source=microphones, sink=sink, block_size=block_size)
            )
        else:
            size = block_size or default_block_size(rate)
            self._streams.append(TimerStream(callback, rate, size))
        self._parts: list[Worker | DeviceStream] = [*workers, *self._streams]

    @property
    def block_size(self) -> int:
        return self._streams[-1].block_size

    @property
    def length(self) -> int | None:
        """The input's length in samples, once its end is known."""
        return self._file.length if self._file else None

    @property
    def buffer_s(self) -> float:
        """The delay outside the algorithm, as far as the drivers report it."""
        total = sum(stream.buffer_s for stream in self._streams)
        if bridge := self.engine.playback.bridge:  # its delay includes the input's block
            total += max(bridge.delay_s - self.block_size / self.engine.enhancer.sample_rate, 0)
        return total

    @property
    def dropouts(self) -> int:
        bridge = self.engine.playback.bridge
        return sum(part.dropouts for part in self._parts) + (bridge.dropouts if bridge else 0)

    def start(self) -> None:
        for part in self._parts:
            part.start()

    def check(self) -> None:
        for part in self._parts:
            part.check()
        self._alias_guard.check()

    def close(self) -> None:
        for part in reversed(self._parts):
            part.close()
