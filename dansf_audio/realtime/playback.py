"""The last stage before an output device: a clock bridge if one is needed, and a limiter."""

import time

from dansf_audio.dsp.limiter import Limiter
from dansf_audio.dsp.ring import Ring
from dansf_audio.io.device_streams import Block, Port
from dansf_audio.io.devices import Device, choose_rate
from dansf_audio.realtime.bridge import ClockBridge

CEILING_DB = -3.0  # leaves room for the peaks between samples


def output_port(device: Device, sample_rate: int) -> tuple[Port, int]:
    """The device's first two channels, and the rate to open it at: `sample_rate` if it can."""
    port = Port(device, min(device.outputs, 2))
    return port, choose_rate(device, "output", port.n_channels, sample_rate)


class Playback:
    """On the source's clock, call `play`. Otherwise write to `bridge`, and attach `on_output`.

    device_rate: the output's sample rate, if it has a clock of its own
    played: the last second of what went to the device
    """

    def __init__(self, sample_rate: int, n_channels: int, device_rate: int | None = None) -> None:
        self.sample_rate = device_rate or sample_rate
        self.bridge = ClockBridge(sample_rate, device_rate, n_channels) if device_rate else None
        self.limiter = Limiter(self.sample_rate, n_channels, 10 ** (CEILING_DB / 20))
        self.played = Ring(self.sample_rate, n_channels)

    def play(self, block: Block, output: Block) -> None:
        """Limit `block`, (samples, channels), into `output`. One channel goes to all."""
        limited = self.limiter.process(block)
        self.played.write(limited)
        output[:] = limited

    def on_output(self, _: Block, output: Block) -> None:
        assert self.bridge is not None
        self.play(self.bridge.read(len(output), time.perf_counter()), output)
