"""Reading a take whose devices have different clocks as if they had one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from dansf_audio.clocks.timeline import Clock, fill_gaps
from dansf_audio.dsp.resampler import Resampler
from dansf_audio.dsp.ring import Ring
from dansf_audio.io.audio_files import BLOCK_SAMPLES, Block
from dansf_audio.io.formats.decoder import reblock
from dansf_audio.io.takes import Samples, Spans, Take, TakeReader

PLAIN_OFFSET_S = 0.04  # more than sound takes to cross a room
_HALF_TAPS = 32


class Aligned:
    """A `TakeReader` on one clock. A device is silent where it was not recording.

    A take of files runs to the end of the last one, and samples in memory keep their length.

    reader: one that has been read to its end
    devices: the columns of each device; for a take, those of its tracks
    clocks: in whole samples of `reader`
    notes: warnings about the clocks
    """

    def __init__(
        self,
        reader: TakeReader,
        devices: Sequence[Sequence[int]],
        clocks: Sequence[Clock],
        notes: Sequence[str] = (),
    ) -> None:
        self.sample_rate, self.n_channels = reader.sample_rate, reader.n_channels
        self.n_samples, self.metadata = reader.n_samples, reader.metadata
        own = reader.file_warnings if isinstance(reader, Take) else reader.warnings
        self.warnings = [*own, *notes]
        self._reader, self._clocks = reader, list(clocks)
        self._devices = [list(columns) for columns in devices]
        self._resampler = Resampler(half_taps=_HALF_TAPS)
        if isinstance(reader, Take):
            self._skip_empty_start()
            ends = self.device_spans()[:, 1]
            # A smaller difference may be only the time that the sound took to reach a device.
            is_later = ends.max() - ends[0] > PLAIN_OFFSET_S * self.sample_rate
            self.n_samples = round(ends.max() if is_later else ends[0])

    @property
    def clocks(self) -> list[dict[str, Any]]:
        """The report's `clocks`: how much later each device started, and how fast it runs."""
        starts = self.device_spans()[:, 0]
        return [
            {
                "start_s": round(float(start - starts[0]) / self.sample_rate, 4) + 0.0,
                "clock_ppm": round(1e6 * (clock.step - 1), 2) + 0.0,
            }
            for start, clock in zip(starts, self._clocks, strict=True)
        ]

    def blocks(self, size: int = BLOCK_SAMPLES, start: int = 0) -> Iterator[Block]:
        streams = [self._device_blocks(k, size, start) for k in range(len(self._devices))]
        for parts in zip(*streams, strict=True):
            block = np.zeros((len(parts[0]), self.n_channels), np.float32)
            for columns, part in zip(self._devices, parts, strict=True):
                block[:, columns] = part
            yield block

    def spans(self) -> Spans:
        spans = self._reader.spans()
        for columns, clock in zip(self._devices, self._clocks, strict=True):
            spans[columns] = [clock.time(sample) for sample in spans[columns[0]]]
        return spans

    def device_spans(self) -> Spans:
        """(devices, 2): the samples at which each device starts and ends."""
        return self.spans()[[columns[0] for columns in self._devices]]

    def like(self, samples: Block, channels: Sequence[int]) -> Block:
        """Shift each column of (samples, signals) as the same entry of `channels` is shifted."""
        devices = [
            [k for k, channel in enumerate(channels) if channel in columns]
            for columns in self._devices
        ]
        used = [k for k, columns in enumerate(devices) if columns]
        reader = Samples(np.asarray(samples, np.float32), self.sample_rate)
        shifted = Aligned(reader, [devices[k] for k in used], [self._clocks[k] for k in used])
        shifted.n_samples = self.n_samples
        return np.concatenate(list(shifted.blocks()))

    def _skip_empty_start(self) -> None:
        """Start with the earliest file, where timecode had put one earlier than its sound does."""
        if (empty := round(self.device_spans()[:, 0].min())) <= 0:
            return
        self._clocks = [clock.delayed(-empty).in_whole_samples() for clock in self._clocks]
        if self.metadata.start_s is not None:
            later_s = Fraction(empty, self.sample_rate) / self.metadata.pull
            self.metadata = replace(self.metadata, start_s=self.metadata.start_s + later_s)

    def _device_blocks(self, k: int, size: int, start: int) -> Iterator[Block]:
        """Each device is read at its own pace, so that no offset costs memory."""
        assert self.n_samples is not None
        offset, step, gaps = self._clocks[k]
        incoming = reblock(fill_gaps(read_device(self._reader, self._devices, k), gaps), size)
        ring = Ring(3 * size + 4 * self._resampler.reach, len(self._devices[k]))
        for first in range(start, self.n_samples, size):
            count, place = min(size, self.n_samples - first), offset + step * first
            while ring.written < self._resampler.samples_needed(place + step * count):
                if (block := next(incoming, None)) is None:
                    break
                ring.write(block)
            yield self._resampler.read_ring(ring, place, step, count)


def read_device(reader: TakeReader, devices: Sequence[Sequence[int]], k: int) -> Iterator[Block]:
    """One device's columns, in pieces of any length. Of a take, only that file is decoded."""
    if isinstance(reader, Take):
        return reader.track(k)
    return (block[:, list(devices[k])] for block in reader.blocks())
