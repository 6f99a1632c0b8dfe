"""A node's microphones: a file played in real time, or a sound device. Both come hop by hop."""

import math
import time
from collections.abc import Iterator

import numpy as np

from dansf_audio.dsp.resampler import Resampler
from dansf_audio.dsp.ring import Ring
from dansf_audio.errors import UserError
from dansf_audio.io.audio_files import AudioFile, Block
from dansf_audio.io.device_streams import DeviceStream, Port
from dansf_audio.io.devices import choose_rate, find_device
from dansf_audio.network.description import Member

_RING_S = 10
_FILE_BLOCK = 4096
_LEAST_NAP_S = 0.001


class _Source:
    """Sound is written at its own rate, and read at the network's."""

    def __init__(
        self, member: Member, own_rate: int, rate: int, n_channels: int, name: str
    ) -> None:
        if max(member.channels) >= n_channels:
            raise UserError(
                f"{name} has {n_channels} channel{'s' * (n_channels != 1)}, but {member.name} uses "
                f"channel {max(member.channels) + 1}: correct its channels"
            )
        self.notes: list[str] = []
        if own_rate != rate:
            self.notes.append(f"{name} is at {own_rate} Hz: resampled to the network's {rate} Hz")
        self._channels, self._step = member.channels, own_rate / rate
        self._ring = Ring(_RING_S * own_rate, len(member.channels))
        self._resampler = None if own_rate == rate else Resampler(self._step)

    def read(self, position: int, count: int) -> Block:
        """(count, microphones)"""
        if self._resampler is None:
            return self._ring.read(position, position + count)
        first = math.floor(position * self._step) - self._resampler.reach
        window = self._ring.read(first, self._needed(position + count))
        return self._resampler.read(window, position * self._step - first, self._step, count)

    def _needed(self, stop: int) -> int:
        return math.ceil(stop * self._step) + (self._resampler.reach + 1 if self._resampler else 0)


class FileSource(_Source):
    """length: in the network's samples, once the end has been read"""

    def __init__(self, member: Member, rate: int) -> None:
        assert member.file is not None
        self._file = file = AudioFile(member.file)
        super().__init__(member, file.sample_rate, rate, file.n_channels, str(member.file))
        self.length: int | None = None
        self._blocks: Iterator[Block] = file.blocks(_FILE_BLOCK)

    @property
    def warnings(self) -> list[str]:
        return self.notes + self._file.warnings

    def read(self, position: int, count: int) -> Block:
        while self.length is None and self._ring.written < self._needed(position + count):
            if (block := next(self._blocks, None)) is None:
                self.length = round(self._ring.written / self._step)
            else:
                self._ring.write(block[:, self._channels])
        return super().read(position, count)


class DeviceSource(_Source):
    """The device's thread only fills a ring, so nothing that the node does can make it drop out."""

    length = None

    def __init__(self, member: Member, rate: int) -> None:
        assert member.device is not None
        device = find_device(member.device, "input")
        # An array opens only with all of its channels.
        opened = min(
            max(max(member.channels) + 1, device.array.n_channels if device.array else 0),
            device.inputs,
        )
        self._own_rate = choose_rate(device, "input", opened, rate)
        super().__init__(member, self._own_rate, rate, device.inputs, repr(device.name))
        self.stream = DeviceStream(self._on_input, self._own_rate, source=Port(device, opened))
        self.origin: float | None = None  # the time of sample 0, by the newest block

    @property
    def warnings(self) -> list[str]:
        dropouts = self.stream.dropouts
        return self.notes + [f"the input dropped out {dropouts} times"] * bool(dropouts)

    def wait_s(self, stop: int, now: float) -> float:
        """For about how long until the samples before `stop` are there; 0 once they are."""
        needed = self._needed(stop)
        if needed <= self._ring.written:
            return 0.0
        return max((self.origin or -math.inf) + needed / self._own_rate - now, _LEAST_NAP_S)

    def _on_input(self, heard: Block, _: Block) -> None:
        self._ring.write(np.take(heard, self._channels, 1))
        self.origin = time.perf_counter() - self._ring.written / self._own_rate
