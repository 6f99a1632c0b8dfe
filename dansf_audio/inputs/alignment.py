"""`enhance --align`: the devices of a take, brought onto the first one's clock."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from networkx.utils import UnionFind

from dansf_audio.clocks.offset import OffsetFinder
from dansf_audio.clocks.tracker import MAX_OFFSET_S, TRACK_S, ClockTracker
from dansf_audio.dsp.resampler import Resampler
from dansf_audio.dsp.ring import Ring
from dansf_audio.enhancer.plan import Plan
from dansf_audio.errors import UserError
from dansf_audio.inputs.source import Source
from dansf_audio.io.audio_files import BLOCK_SAMPLES, Block
from dansf_audio.io.takes import Samples, Spans, Take, TakeReader

_UPDATE_S = 0.25
_HALF_TAPS = 32
_HINT_S = 20  # of the start of a take, in which offsets are looked for
_PLAIN_OFFSET_S = 0.04  # more than sound takes to cross a room
_IN_STEP_S = 0.005  # more than the offset that sound alone gives to microphones close together


class Clock(NamedTuple):
    """The device has at `offset + step * n` the sound that the first device has at sample n."""

    offset: float = 0.0
    step: float = 1.0


class Aligned:
    """A `TakeReader` on one clock. A device is silent where it was not recording.

    It starts with `reader`. A take of files runs to the end of the last one, and samples in memory
    keep their length.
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
        self.notes = notes
        self.warnings = [*reader.warnings, *notes]
        self._reader, self._clocks = reader, clocks
        self._devices = [list(columns) for columns in devices]
        self._resampler = Resampler(half_taps=_HALF_TAPS)
        if isinstance(reader, Take):
            starts, ends = self.spans()[[columns[0] for columns in self._devices]].T
            # A smaller difference may be only the time that the sound took to reach a device.
            is_later = ends.max() - ends[0] > _PLAIN_OFFSET_S * self.sample_rate
            self.n_samples = round(ends.max() if is_later else ends[0])
            self.warnings += _early_sound_warnings(reader, starts / self.sample_rate)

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

    def blocks(self, size: int = BLOCK_SAMPLES, start: int = 0) -> Iterator[Block]:
        assert self.n_samples is not None  # `align` has read to the end
        drifts = (abs(offset) + abs(step - 1) * self.n_samples for offset, step in self._clocks)
        margin = math.ceil(max(drifts)) + self._resampler.reach + 1
        ring = Ring(2 * margin + 3 * size, self.n_channels)
        ring.written = max(start - margin, 0)
        incoming = self._reader.blocks(size, ring.written)
        for first in range(start, self.n_samples, size):
            count = min(size, self.n_samples - first)
            while ring.written < first + count + margin:
                if (block := next(incoming, None)) is None:
                    break
                ring.write(block)
            out = ring.read(first, first + count)
            for columns, (offset, step) in zip(self._devices, self._clocks, strict=True):
                if (offset, step) != Clock():
                    place = offset + step * first
                    out[:, columns] = self._resampler.read_ring(ring, place, step, count, columns)
            yield out

    def spans(self) -> Spans:
        spans = self._reader.spans()
        for columns, (offset, step) in zip(self._devices, self._clocks, strict=True):
            spans[columns] = (spans[columns] - offset) / step
        return spans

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
        {column for node in (own, *selector.raw_senders) for column in layout.nodes[node]}
        for own, selector in enumerate(plan.assignments[0].selectors)
        if selector and selector.compares_phases
    ]
    reader = source.reader
    aligned = align(reader, source.devices, compared)
    if aligned.notes and isinstance(reader, Take) and any(reader.delays):
        # The recorders' clocks may be further apart than their files' starts are.
        unplaced = align(Take(reader.tracks, use_timecode=False), source.devices, compared)
        return min(aligned, unplaced, key=lambda each: len(each.notes))
    return aligned


def offset_hints(source: Source) -> list[str]:
    """Warnings for devices whose sound is plainly offset from the first one's."""
    reader, rate = source.reader, source.reader.sample_rate
    if source.scene is not None and len(set(source.scene.clocks)) > 1:
        return ["the nodes' clocks differ: add --align to make up for it"]
    if not isinstance(reader, Take) or len(reader.tracks) < 2:
        return []
    blocks = (
        np.hstack([_first_live_channel(block, columns) for columns in source.devices])
        for block in islice(reader.blocks(rate), _HINT_S)
    )
    own, *others = np.concatenate(list(blocks)).T
    first, *names = (files[0].path.name for files in reader.tracks)
    finder, hints = OffsetFinder(rate), []
    for name, other in zip(names, others, strict=True):
        place = finder.find(own, other, 0.0, drift_known=True)
        late_s = 0.0 if place is None else (len(own) / 2 - place) / rate
        if abs(late_s) > _PLAIN_OFFSET_S:
            trim = f"trim them to within {MAX_OFFSET_S:g} s, and " * (abs(late_s) > MAX_OFFSET_S)
            when = "after" if late_s > 0 else "before"
            hints.append(f"{name} started {abs(late_s):.2f} s {when} {first}: {trim}add --align")
    return hints


def align(
    reader: TakeReader, devices: Sequence[Sequence[int]], synchronous: Iterable[set[int]] = ()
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
                anchors[k].append((now, tracker.peer_index(now)))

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
                "so it is not aligned: unless it is the other end of a call, trim the files to "
                "start nearer together"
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


def _early_sound_warnings(take: Take, starts_s: Spans) -> list[str]:
    """Warnings for the files that start before the outputs do. starts_s: (files,)."""
    names = [files[0].path.name for files in take.tracks]
    return [
        f"the first {-start_s:.2f} s of {name} are left out, since they come before the start of "
        f"{names[0]}: to keep them, give the files with {names[starts_s.argmin()]} first"
        for name, start_s in zip(names, starts_s, strict=True)
        if start_s < -_PLAIN_OFFSET_S
    ]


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
