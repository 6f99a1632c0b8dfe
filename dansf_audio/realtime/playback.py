"""The last stage before an output device: a clock bridge if one is needed, and a limiter."""

import time

from dansf_audio.dsp.limiter import Limiter
from dansf_audio.dsp.ring import Ring
from dansf_audio.io.device_streams import Block, Port
from dansf_audio.io.devices import Device, choose_rate
from dansf_audio.realtime.bridge import ClockBridge

CEILING_DB = -3.0  # leaves room for the peaks between samples
_BRIDGE_CEILING_DB = CEILING_DB - 1  # so that the limiter after the resampler has little to do


def output_port(device: Device, sample_rate: int) -> tuple[Port, int]:
    """The device's first two channels, and the rate to open it at: `sample_rate` if it can."""
    port = Port(device, min(device.outputs, 2))
    return port, choose_rate(device, "output", port.n_channels, sample_rate)


class Playback:
    """On the source's clock, call `play`. Otherwise call `send`, and attach `on_output`.

    device_rate: the output's sample rate, if it has a clock of its own
    feedback: keep what is played for `loopback`
    played: the last second of what went to the device
    """

    def __init__(
        self,
        sample_rate: int,
        n_channels: int,
        device_rate: int | None = None,
        *,
        feedback: bool = False,
    ) -> None:
        self.sample_rate = device_rate or sample_rate
        self._limiter = Limiter(self.sample_rate, n_channels, 10 ** (CEILING_DB / 20))
        self.played = Ring(self.sample_rate, n_channels)
        self.bridge: ClockBridge | None = None
        self._bridge_limiter: Limiter | None = None
        self._loopback, self._loopback_delay = self.played, 0
        if device_rate:
            self.bridge = ClockBridge(sample_rate, device_rate, n_channels, steady=feedback)
        if device_rate and feedback:
            # With the limiter before it, the bridge is only a delay, which the canceller learns.
            self._bridge_limiter = Limiter(sample_rate, n_channels, 10 ** (_BRIDGE_CEILING_DB / 20))
            self._loopback = Ring(sample_rate, n_channels)

    @property
    def limiter_gain(self) -> float:
        """The gain on the newest sample: 1 unless it is limited."""
        return self._limiter.gain * (self._bridge_limiter.gain if self._bridge_limiter else 1)

    def play(self, block: Block, output: Block) -> None:
        """Limit `block`, (samples, channels), into `output`. One channel goes to all."""
        limited = self._limiter.process(block)
        self.played.write(limited)
        output[:] = limited

    def send(self, block: Block, now: float) -> None:
        """Pass `block`, whose last sample was captured at `now`, to the bridge."""
        assert self.bridge is not None
        if self._bridge_limiter:
            block = self._bridge_limiter.process(block)
            self._loopback.write(block)
        self.bridge.write(block, now)

    def on_output(self, _: Block, output: Block) -> None:
        assert self.bridge is not None
        self.play(self.bridge.read(len(output), time.perf_counter()), output)

    def loopback(self, count: int) -> Block:
        """What is played, on the source's clock, to go with the source's next `count` samples.

        It is one block late, and no sound comes back sooner than that.
        """
        self._loopback_delay = max(self._loopback_delay, count)
        start = self._loopback.written - self._loopback_delay
        return self._loopback.read(start, start + count)
