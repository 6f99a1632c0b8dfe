"""Where a node's output goes: always to a file, and to a sound device if one is named."""

import time
from pathlib import Path

import numpy as np

from dansf_audio.dsp.limiter import Limiter
from dansf_audio.io.device_streams import Block, DeviceStream, Port
from dansf_audio.io.devices import choose_rate, find_device
from dansf_audio.io.recorder import WavRecorder
from dansf_audio.live.engine import CEILING_DB
from dansf_audio.realtime.bridge import ClockBridge

_WRITE_EVERY_S = 0.25


class Recording:
    """A WAV file in step with the source, and whole up to the last moment if the node is killed.

    first: where the output's first block belongs; before the source's start, it is negative
    """

    def __init__(self, path: Path, sample_rate: int, first: int) -> None:
        self._file, self._batch = WavRecorder(path, sample_rate, 1), _WRITE_EVERY_S * sample_rate
        self._pending: list[Block] = []
        self._next = first
        for start in range(0, first, sample_rate):
            self._file.write(np.zeros(min(sample_rate, first - start), np.float32))

    @property
    def frames(self) -> int:
        return self._file.frames

    def add(self, block: Block, length: int | None) -> None:
        """length: the source's, if it is known"""
        start, self._next = self._next, self._next + len(block)
        self._pending.append(
            block[max(-start, 0) : None if length is None else max(length - start, 0)]
        )
        if self._next - self._file.frames >= self._batch:
            self._flush()

    def close(self) -> None:
        try:
            self._flush()
        finally:
            self._file.close()

    def _flush(self) -> None:
        pending, self._pending = self._pending, []
        if pending:
            self._file.write(np.concatenate(pending))


class Speaker:
    """Plays a node's output in up to two channels of a device that has a clock of its own."""

    def __init__(self, name: str, sample_rate: int) -> None:
        device = find_device(name, "output")
        n_channels = min(device.outputs, 2)
        rate = choose_rate(device, "output", n_channels, sample_rate)
        self.bridge = ClockBridge(sample_rate, rate, 1)
        self._limiter = Limiter(rate, 1, 10 ** (CEILING_DB / 20))
        self._limiter.process(np.zeros((1, 1), np.float32))  # loads the kernel before it is needed
        self.stream = DeviceStream(self._on_output, rate, sink=Port(device, n_channels))

    def add(self, block: Block, time_s: float) -> None:
        """time_s: when the source had the block, which is steadier than when it was processed"""
        self.bridge.write(block[:, None], time_s)

    def _on_output(self, _: Block, played: Block) -> None:
        played[:] = self._limiter.process(self.bridge.read(len(played), time.perf_counter()))
