"""Sources of a real-time run: a file or a sound device, read block by block at any sample rate."""

import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from dansf_audio.dsp.resampler import Resampler
from dansf_audio.dsp.ring import Ring
from dansf_audio.io.audio_files import AudioReader, Block
from dansf_audio.io.device_streams import DeviceStream, Port
from dansf_audio.io.devices import Device, choose_rate
from dansf_audio.realtime.threads import Worker

_FILE_BUFFER_S, _DEVICE_BUFFER_S = 4, 10
_FILE_BLOCK = 4096
_PREFETCH_S = 3
_POLL_S = 0.1
_MIN_WAIT_S = 0.001


class _Source:
    """Some channels of a signal, buffered at `native_rate` and read at `sample_rate`.

    length: in samples at `sample_rate`, once the end is known
    """

    def __init__(
        self, native_rate: int, sample_rate: int, channels: Sequence[int], buffer_s: int
    ) -> None:
        self.native_rate, self.sample_rate = native_rate, sample_rate
        self.channels = list(channels)
        self.length: int | None = None
        self._step = native_rate / sample_rate
        self._ring = Ring(buffer_s * native_rate, len(channels))
        self._resampler = Resampler(self._step)

    def read(self, position: int, count: int) -> Block:
        """(count, channels), with silence for samples that are not in the buffer."""
        return self._resampler.read_ring(self._ring, position * self._step, self._step, count)

    def has(self, stop: int) -> bool:
        """Whether all samples before `stop` have been buffered, or the source has ended."""
        return self.length is not None or self._ring.written >= self._needed(stop)

    def _needed(self, stop: int) -> int:
        return stop if self._step == 1 else self._resampler.samples_needed(stop * self._step)


class FileSource(_Source):
    """A recording. With `loop`, it starts again at its end."""

    def __init__(
        self, reader: AudioReader, sample_rate: int, channels: Sequence[int], *, loop: bool = False
    ) -> None:
        super().__init__(reader.sample_rate, sample_rate, channels, _FILE_BUFFER_S)
        self.reader = reader
        self._blocks = self._read_blocks(loop)

    def fill(self, stop: int) -> None:
        """Buffer the samples before `stop`. This reads the disk."""
        while not self.has(stop):
            if (block := next(self._blocks, None)) is None:
                self.length = round(self._ring.written / self._step)
            else:
                self._ring.write(block[:, self.channels])

    def _read_blocks(self, loop: bool) -> Iterator[Block]:
        yield from self.reader.blocks(_FILE_BLOCK)
        before = 0
        while loop and self._ring.written > before:
            before = self._ring.written
            yield from self.reader.blocks(_FILE_BLOCK)


class Prefetcher(Worker):
    """Fills a `FileSource` in a thread, so that an audio callback never reads the disk."""

    def __init__(self, source: FileSource) -> None:
        super().__init__(self._run)
        self.source = source
        self._position, self._ahead = 0, _PREFETCH_S * source.sample_rate

    def start(self) -> None:
        self.source.fill(self._ahead)
        super().start()

    def take(self, count: int) -> Block:
        """The next (count, channels): silence after the end, or while the disk is behind."""
        if not self.source.has(self._position + count):
            self.dropouts += 1
            return np.zeros((count, len(self.source.channels)), np.float32)
        block = self.source.read(self._position, count)
        self._position += count
        return block

    def _run(self) -> None:
        while not self._closed.wait(_POLL_S):
            self.source.fill(self._position + self._ahead)


class DeviceSource(_Source):
    """A sound device. Its callback only fills the buffer, so a slow reader causes no dropout.

    start_time: the `time.perf_counter` of sample 0, as estimated from the newest block
    """

    def __init__(self, device: Device, sample_rate: int, channels: Sequence[int]) -> None:
        # An array opens only with all of its channels.
        n_channels = max(max(channels) + 1, device.array.n_channels if device.array else 0)
        port = Port(device, min(n_channels, device.inputs))
        native_rate = choose_rate(device, "input", port.n_channels, sample_rate)
        super().__init__(native_rate, sample_rate, channels, _DEVICE_BUFFER_S)
        self.stream = DeviceStream(self._on_input, native_rate, source=port)
        self.start_time: float | None = None

    def wait_s(self, stop: int, now: float) -> float:
        """About how long until the samples before `stop` are there; 0 once they are."""
        if self.has(stop):
            return 0.0
        due = (self.start_time or -math.inf) + self._needed(stop) / self.native_rate
        return max(due - now, _MIN_WAIT_S)

    def _on_input(self, block: Block, _: Block) -> None:
        self._ring.write(np.take(block, self.channels, 1))
        self.start_time = time.perf_counter() - self._ring.written / self.native_rate
