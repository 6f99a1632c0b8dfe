"""`--align` and `--offset`: finding the clocks of a take's devices, and what to say about them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

import numpy as np
import soxr
from networkx.utils import UnionFind

from dansf_audio.clocks.matching import match
from dansf_audio.clocks.offset import OffsetFinder, Signal
from dansf_audio.clocks.onsets import RATE, Sound, find_anchor
from dansf_audio.clocks.timeline import Clock, place
from dansf_audio.enhancer.plan import Plan
from dansf_audio.errors import UserError
from dansf_audio.inputs.aligned import PLAIN_OFFSET_S, Aligned, read_device
from dansf_audio.inputs.offsets import Offset, known_starts
from dansf_audio.inputs.source import Source
from dansf_audio.io.audio_files import Block
from dansf_audio.io.formats.decoder import reblock
from dansf_audio.io.health import finite
from dansf_audio.io.takes import Take, TakeReader

_HINT_S = 20  # of the start of a take, in which offsets are looked for
_IN_STEP_S = 0.015  # more than the offset that sound alone gives to microphones close together
_LIVE_WITHIN = 1e-3  # of the power of a device's loudest channel
# A playback is put this far ahead of its echo, since each microphone is placed to 10 ms and the
# strongest sound may be a reflection. It stays where it is if it leads by up to the second figure.
_PLAYBACK_LEAD_S, _LONGEST_ECHO_DELAY_S = 0.03, 0.15
_MOST_NAMED_GAPS = 3

Groups = Sequence[Sequence[int]]


def align_source(source: Source, offsets: Sequence[Offset] = (), *, search: bool = True) -> Aligned:
    """Align a source's devices, keeping the timing of microphones that locate the target.

    search: if False, only the offsets are applied
    """
    layout, reader = source.layout, source.reader
    starts_s = known_starts(offsets, reader)
    if not search:
        for _ in reader.blocks():  # a header may not give the true length
            pass
        clocks = dict.fromkeys(range(len(source.devices)), Clock())
        clocks |= {
            k: _starting_at(Clock(), reader, source.devices, k, s) for k, s in starts_s.items()
        }
        return _finish(reader, source.devices, clocks, [], layout.playback)
    plan = Plan(reader.sample_rate, layout, source.settings)
    compared = [
        {column for node in (own, *selector.raw_senders) for column in layout.nodes[node]}
        for own, selector in enumerate(plan.assignments[0].selectors)
        if selector and selector.compares_phases
    ]
    if plan.reports.wearers:
        compared += [{*layout.nodes[a], *layout.nodes[b]} for a, b in layout.listeners or ()]
    return align(reader, source.devices, compared, starts_s, layout.playback)


def offset_hints(source: Source) -> list[str]:
    """Warnings for devices whose sound is plainly offset from the first one's."""
    reader, rate, playback = source.reader, source.reader.sample_rate, source.layout.playback
    if source.scene is not None and len(set(source.scene.clocks)) > 1:
        return ["the nodes' clocks differ: add --align to make up for it"]
    if not isinstance(reader, Take) or len(reader.tracks) < 2:
        return []
    names, loudspeakers = _names(reader, source.devices), _loudspeakers(source.devices, playback)
    sounds = {
        k: np.concatenate(list(islice(_one_channel(reader, source.devices, k, playback), _HINT_S)))
        for k in sorted(range(len(names)), key=loudspeakers.__contains__)
    }
    first, *others = sounds
    finder, hints = OffsetFinder(rate), []
    for k in others:
        found = finder.find(sounds[first], sounds[k], 0.0, drift_known=True)
        late_s = 0.0 if found is None else (len(sounds[first]) / 2 - found) / rate
        # A playback seems to start late by the delay of its echo.
        most_s = 3 * _LONGEST_ECHO_DELAY_S if k in loudspeakers else PLAIN_OFFSET_S
        if not -PLAIN_OFFSET_S <= late_s <= most_s:
            when = "after" if late_s > 0 else "before"
            hints.append(
                f"{names[k]} started {abs(late_s):.2f} s {when} {names[first]}: add --align"
            )
    return hints


def align(
    reader: TakeReader,
    devices: Groups,
    synchronous: Iterable[set[int]] = (),
    starts_s: Mapping[int, float] | None = None,
    playback: Sequence[int] = (),
) -> Aligned:
    """Measure the clocks. Each of `devices` is a group of columns on one clock.

    synchronous: sets of columns whose time differences must be kept. A blind offset includes the
        sound's travel time and would erase them, so their devices are only ever shifted together.
    starts_s: the devices whose start after the first one's is known. Those that share sound with
        one of them move with it.
    playback: the columns that hold what loudspeakers play
    """
    rate, names, starts_s = reader.sample_rate, _names(reader, devices), starts_s or {}
    sounds = {
        k: Sound(_resampled(_one_channel(reader, devices, k, playback), rate))
        for k in range(len(devices))
    }
    references, loudspeakers = _references(devices, synchronous), _loudspeakers(devices, playback)
    for k, reference in references.items():
        _check_in_step(sounds[reference], sounds.pop(k), f"{reference + 1} and {k + 1}")

    clocks: dict[int, Clock] = {}
    notes = []
    for found in place(sounds):
        group = {k: clock.in_whole_samples(rate / RATE) for k, clock in found.items()}
        group = _with_playback_ahead(group, loudspeakers, rate)
        given = [k for k in group if k in starts_s]
        root = 0 if 0 in group else min(given or group)
        delay = -group[root].time(0)
        if root in starts_s:
            placed = _starting_at(group[root], reader, devices, root, starts_s[root])
            delay += placed.time(0)
        elif root and not loudspeakers.issuperset(group) and not _is_placed(reader, root):
            notes.append(_unplaced_note([names[k] for k in group], names[0], reader))
        clocks |= {k: clock.delayed(delay) for k, clock in group.items()}
    for k, start_s in starts_s.items():
        if k and k in clocks:
            heard, clocks[k] = clocks[k], _starting_at(clocks[k], reader, devices, k, start_s)
            if abs(error_s := (heard.time(0) - clocks[k].time(0)) / rate) > PLAIN_OFFSET_S:
                notes.append(
                    f"{names[k]} is placed by --offset, but by its sound it starts at "
                    f"{start_s + error_s:.2f} s: to use that, leave its --offset out"
                )
    clocks |= {k: clocks[reference] for k, reference in references.items()}
    return _finish(reader, devices, clocks, notes, playback)


def _finish(
    reader: TakeReader,
    devices: Groups,
    found: Mapping[int, Clock],
    notes: list[str],
    playback: Sequence[int],
) -> Aligned:
    """The aligned take, with warnings for what was filled in and what is left out."""
    rate, names = reader.sample_rate, _names(reader, devices)
    clocks = [found[k].in_whole_samples() for k in range(len(devices))]
    for name, clock in zip(names, clocks, strict=True):
        gaps = [
            f"{1000 * length / rate:.0f} ms at {clock.time(at) / rate:.1f} s"
            for at, length in clock.gaps
        ]
        if gaps:
            more = len(gaps) - _MOST_NAMED_GAPS
            listed = ", ".join(gaps[:_MOST_NAMED_GAPS]) + (f" and {more} more" if more > 0 else "")
            notes.append(f"{name} lost samples ({listed}): silence fills in, to keep it in step")
    if isinstance(reader, Take):
        starts_s = {
            k: clocks[k].time(reader.delays[k]) / rate
            for k in range(len(devices))
            if k not in _loudspeakers(devices, playback)
        }
        earliest = min(starts_s, key=starts_s.__getitem__)
        notes += [
            f"the first {-start_s:.2f} s of {names[k]} are left out, since they come before the "
            f"start of {names[0]}: to keep them, give the files with {names[earliest]} first"
            for k, start_s in starts_s.items()
            if start_s < -PLAIN_OFFSET_S
        ]
    return Aligned(reader, devices, clocks, notes)


def _starting_at(
    clock: Clock, reader: TakeReader, devices: Groups, k: int, start_s: float
) -> Clock:
    """The clock, moved so that device `k` starts that long after the first device."""
    first, own = reader.spans()[[devices[0][0], devices[k][0]], 0]
    return clock.delayed(first + start_s * reader.sample_rate - clock.time(own))


def _with_playback_ahead(
    group: dict[int, Clock], loudspeakers: set[int], rate: int
) -> dict[int, Clock]:
    """A match puts a playback level with its echo, where no filter could predict the echo."""
    microphones = sorted(group.keys() - loudspeakers)
    if not microphones:
        return group
    ahead = {}
    for k in group.keys() & loudspeakers:
        delay_s = (group[k].time(0) - group[microphones[0]].time(0)) / rate
        stays = _PLAYBACK_LEAD_S < delay_s < _LONGEST_ECHO_DELAY_S
        ahead[k] = group[k].delayed(-rate * (delay_s if stays else _PLAYBACK_LEAD_S))
    return group | ahead


def _check_in_step(own: Sound, peer: Sound, numbers: str) -> None:
    if anchor := find_anchor(own, peer):
        found = match(own, peer, anchor)
        if found.drift or found.slips or abs(found.offset) > _IN_STEP_S * RATE:
            raise UserError(
                f"the target is found by time differences between devices {numbers}, which "
                "--align cannot restore, and they are not in step: record them on one clock, or "
                "keep all speech with --target speech"
            )


def _is_placed(reader: TakeReader, k: int) -> bool:
    """Whether timecode has set the device's start apart from the first one's."""
    return isinstance(reader, Take) and reader.delays[k] != reader.delays[0]


def _unplaced_note(names: Sequence[str], first: str, reader: TakeReader) -> str:
    note = (
        f"{' and '.join(names)} {'have' if names[1:] else 'has'} no sound in common with {first}, "
        f"so {names[0]} is taken to start with it"
    )
    cure = f": if it did not, give --offset {names[0]}=SECONDS"
    return note + cure if isinstance(reader, Take) else note


def _names(reader: TakeReader, devices: Groups) -> list[str]:
    if not isinstance(reader, Take):
        return [f"device {k + 1}" for k in range(len(devices))]
    paths = [files[0].path for files in reader.tracks]
    names = [path.name for path in paths]
    return names if len(set(names)) == len(names) else list(map(str, paths))


def _loudspeakers(devices: Groups, playback: Sequence[int]) -> set[int]:
    """The devices that hold nothing but playback."""
    return {k for k, columns in enumerate(devices) if set(columns) <= set(playback)}


def _references(devices: Groups, synchronous: Iterable[set[int]]) -> dict[int, int]:
    """Map each device that must stay in step with earlier ones to the first of those."""
    groups = UnionFind()
    for columns in synchronous:
        groups.union(*(k for k, own in enumerate(devices) if columns.intersection(own)))
    return {k: min(group) for group in groups.to_sets() for k in group if k != min(group)}


def _one_channel(
    reader: TakeReader, devices: Groups, k: int, playback: Sequence[int]
) -> Iterator[Signal]:
    """For each second, the device's first live microphone, or its playback if it has none."""
    microphones = [n for n, column in enumerate(devices[k]) if column not in playback]
    for block in reblock(read_device(reader, devices, k), reader.sample_rate):
        yield _first_live_channel(block[:, microphones] if microphones else block)


def _first_live_channel(block: Block) -> Signal:
    block = finite(block)
    powers = block.var(axis=0)
    return np.ascontiguousarray(block[:, (powers >= _LIVE_WITHIN * powers.max()).argmax()])


def _resampled(pieces: Iterable[Signal], sample_rate: int) -> Iterator[Signal]:
    stream = soxr.ResampleStream(sample_rate, RATE, 1)
    yield from map(stream.resample_chunk, pieces)
    yield stream.resample_chunk(np.zeros(0, np.float32), last=True)
