"""`enhance --align`: the devices of a take, brought onto the first one's clock."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from networkx.utils import UnionFind

from dansf_audio.clocks.tracker import MAX_OFFSET_S, TRACK_S, ClockTracker
from dansf_audio.dsp.resampler import Resampler
from dansf_audio.dsp.ring import Ring
from dansf_audio.enhancer.plan import Plan
from dansf_audio.errors import UserError
from dansf_audio.inputs.source import Source
from dansf_audio.io.audio_files import BLOCK_SAMPLES, AudioReader, Block
from dansf_audio.io.takes import Samples

_UPDATE_S = 0.25
_HALF_TAPS = 32
_IN_STEP_S = 0.005  # more than the offset that sound alone gives to microphones close together


class Clock(NamedTuple):
    """The device has at `offset + step * n` the sound that the first device has at sample n."""

    offset: float = 0.0
    step: float = 1.0


class Aligned:
    """An `AudioReader` on one clock. A device is silent where it was not recording."""

    def __init__(
        self,
        reader: AudioReader,
        devices: Sequence[Sequence[int]],
        clocks: Sequence[Clock],
        notes: Sequence[str] = (),
    ) -> None:
        self.sample_rate, self.n_channels = reader.sample_rate, reader.n_channels
        self.n_samples = reader.n_samples
        self.warnings = [*reader.warnings, *notes]
        self._reader, self._clocks = reader, clocks
        self._devices = [list(columns) for columns in devices]
        self._resampler = Resampler(half_taps=_HALF_TAPS)

    @property
    def clocks(self) -> list[dict[str, float]]:
        """The report's `clocks`: how much later each device started, and how fast it runs."""
        return [
            {
                "start_s": round(-offset / step / self.sample_rate, 4) + 0.0,
                "clock_ppm": round(1e6 * (step - 1), 2),
            }
            for offset, step in self._clocks
        ]

    def blocks(self, size: int = BLOCK_SAMPLES) -> Iterator[Block]:
        assert self.n_samples is not None  # `align` has read to the end
        reach, incoming = self._resampler.reach + 1, self._reader.blocks(size)
        apart = max(abs(offset) + abs(step - 1) * self.n_samples for offset, step in self._clocks)
        ring = Ring(2 * math.ceil(apart) + 3 * size + 4 * reach, self.n_channels)
        for start in range(0, self.n_samples, size):
            count = min(size, self.n_samples - start)
            while ring.written < start + count + apart + reach:
                if (block := next(incoming, None)) is None:
                    break
                ring.write(block)
            out = ring.read(start, start + count)
            for columns, clock in zip(self._devices, self._clocks, strict=True):
                if clock != Clock():
                    place = clock.offset + clock.step * start
                    read = self._resampler.read_ring
                    out[:, columns] = read(ring, place, clock.step, count, columns)
            yield out

    def like(self, samples: Block, channels: Sequence[int]) -> Block:
        """Shift each column of (samples, signals) as the same entry of `channels` is shifted."""
        devices = [
            [k for k, channel in enumerate(channels) if channel in columns]
            for columns in self._devices
        ]
        reader = Samples(np.asarray(samples, np.float32), self.sample_rate)
        return np.concatenate(list(Aligned(reader, devices, self._clocks).blocks()))


def align_source(source: Source) -> Aligned:
    """Align a source's devices, keeping the timing of microphones that locate the target."""
    layout = source.layout
    plan = Plan(source.reader.sample_rate, layout, source.settings)
    compared = [
        {column for node in (own, *delays.senders) for column in layout.nodes[node]}
        for own, delays in enumerate(plan.arrival_delays)
        if delays is not None
    ]
    return align(source.reader, source.devices, compared)


def align(
    reader: AudioReader, devices: Sequence[Sequence[int]], synchronous: Iterable[set[int]] = ()
) -> Aligned:
    """Measure the clocks in one pass. Each of `devices` is a group of columns on one clock.

    synchronous: sets of columns whose time differences must be kept. A blind offset includes the
        sound's travel time and would erase them, so their devices are only ever shifted together.
    """
    rate, references = reader.sample_rate, _references(devices, synchronous)
    tracks = [Ring(round(TRACK_S * rate), 1) for _ in devices]
    trackers = [ClockTracker(rate, 0.0, memory_s=math.inf) for _ in devices]
    # Per device, (its reference's index, its own) where the offset was found, and at each jump.
    anchors: list[list[tuple[int, float]]] = [[] for _ in devices]
    for block in reader.blocks(round(_UPDATE_S * rate)):
        for track, columns in zip(tracks, devices, strict=True):
            track.write(_first_live_channel(block, columns))
        now = tracks[0].written
        for k, tracker in enumerate(trackers[1:], 1):
            jumped = tracker.update(tracks[references.get(k, 0)], tracks[k])
            if jumped or (tracker.found and not anchors[k]):
                anchors[k].append((now, tracker.place(now)))

    clocks, notes = [Clock()], []
    for k, tracker in enumerate(trackers[1:], 1):
        number, found = k + 1, anchors[k]
        if k in references:
            if tracker.drift or any(abs(own - at) > _IN_STEP_S * rate for at, own in found):
                raise UserError(
                    f"the target is found by time differences between devices {references[k] + 1} "
                    f"and {number}, which --align cannot restore, and they are not in step: record "
                    "them on one clock, or keep all speech with --target speech"
                )
            clocks.append(clocks[references[k]])
            continue
        if not found:
            clocks.append(Clock())
            notes.append(
                f"device {number} has no sound in common with device 1 within {MAX_OFFSET_S:g} s, "
                "so it is not aligned: trim the files to start nearer together"
            )
            continue
        ends = [index for index, _ in found[1:]] + [tracks[0].written]
        (index, place), _ = max(zip(found, ends, strict=True), key=lambda x: x[1] - x[0][0])
        step = 1 + tracker.drift
        clocks.append(Clock(round(place - step * index), step))
        if len(found) > 1:
            notes.append(
                f"device {number} slips against device 1 near {found[1][0] / rate:.0f} s, as if "
                "samples were lost: only the longest stretch is aligned, so split the take there"
            )
    return Aligned(reader, devices, clocks, notes)


def _references(
    devices: Sequence[Sequence[int]], synchronous: Iterable[set[int]]
) -> dict[int, int]:
    """Map each device that must stay in step with earlier ones to the first of those."""
    groups = UnionFind()
    for columns in synchronous:
        groups.union(*(k for k, own in enumerate(devices) if columns.intersection(own)))
    return {k: min(group) for group in groups.to_sets() for k in group if k != min(group)}


def _first_live_channel(block: Block, columns: Sequence[int]) -> Block:
    """(samples, 1): the device's first channel that carries sound."""
    own = np.nan_to_num(block[:, list(columns)], posinf=0, neginf=0)
    return own[:, [int(own.any(axis=0).argmax())]]
