"""Placing any number of recordings on one timeline, by the sound that pairs of them share."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.clocks.matching import Match, match
from dansf_audio.clocks.onsets import HOP, RATE, Anchor, Sound, find_anchor

# A smaller offset may be only the time that the sound took to reach a device.
TRAVEL_S = 0.01
_WELL_COVERED = 0.9  # of a recording, beyond which no better reference is looked for


class Gap(NamedTuple):
    """The device lost `length` samples just before its sample `at`."""

    at: float
    length: float


class Clock(NamedTuple):
    """With its gaps filled, a device has at `offset + step * n` the timeline's sample n."""

    offset: float = 0.0
    step: float = 1.0
    gaps: tuple[Gap, ...] = ()

    def time(self, sample: float) -> float:
        """Where one of the device's samples lies on the timeline."""
        return (self.filled(sample) - self.offset) / self.step

    def filled(self, sample: float) -> float:
        """The index that one of the device's samples has once the gaps are filled."""
        return sample + sum(gap.length for gap in self.gaps if gap.at < sample)

    def delayed(self, samples: float) -> "Clock":
        """The clock of the device if it had started that much later."""
        return self._replace(offset=self.offset - self.step * samples)

    def with_gap(self, time: float, length: float) -> "Clock":
        """The clock of the device if it had also lost `length` samples of the timeline there."""
        at = self.offset + self.step * time
        for gap in self.gaps:
            at -= min(max(at - gap.at, 0), gap.length)
        return self._replace(gaps=tuple(sorted((*self.gaps, Gap(at, self.step * length)))))

    def in_whole_samples(self, scale: float = 1.0) -> "Clock":
        """The clock at `scale` times the rate, so that with no drift samples are only copied."""
        gaps = (Gap(round(scale * at), round(scale * length)) for at, length in self.gaps)
        return Clock(round(scale * self.offset), self.step, tuple(gaps))


def fill_gaps(
    blocks: Iterable[NDArray[np.float32]], gaps: Sequence[Gap]
) -> Iterator[NDArray[np.float32]]:
    """The same samples, with silence for those that were lost. gaps: in whole samples."""
    position, waiting = 0, list(gaps)
    for block in blocks:
        while waiting and waiting[0].at < position + len(block):
            at, length = map(int, waiting.pop(0))
            head, block = np.split(block, [max(at - position, 0)])
            position += len(head)
            yield head
            for done in range(0, length, RATE):
                yield np.zeros((min(RATE, length - done), *block.shape[1:]), np.float32)
        position += len(block)
        yield block


def place(sounds: dict[int, Sound]) -> list[dict[int, Clock]]:
    """The groups of recordings that share sound, directly or by way of others, with their clocks.

    Each group is on the timeline of its first recording, in samples at `RATE`.
    """

    @cache
    def anchor(own: int, peer: int) -> Anchor | None:
        return find_anchor(sounds[own], sounds[peer])

    def best_pair(group: Iterable[int]) -> tuple[int, int] | None:
        """A placed recording and a waiting one: the pair that covers most of the waiting one."""
        best, most = None, 0.0
        for own, peer in ((own, peer) for own in group for peer in waiting):
            if found := anchor(own, peer):
                lag, length = found.lag * HOP, sounds[peer].length
                share = (min(sounds[own].length + lag, length) - max(lag, 0)) / length
                if share > _WELL_COVERED:
                    return own, peer
                if share > most:
                    best, most = (own, peer), share
        return best

    waiting, groups = list(sounds), []
    while waiting:
        first = waiting.pop(0)
        group = {first: Clock()}
        while pair := best_pair(group):
            own, peer = pair
            found = anchor(own, peer)
            assert found is not None
            _add(
                group,
                sounds,
                own,
                peer,
                _match_filled(sounds[own], group[own], sounds[peer], found),
            )
            waiting.remove(peer)
        groups.append({k: clock.delayed(-group[first].time(0)) for k, clock in group.items()})
    return groups


def _match_filled(own: Sound, clock: Clock, peer: Sound, anchor: Anchor) -> Match:
    """Match with a recording whose known gaps are filled, so that none of them is found twice."""
    if clock.gaps:
        blocks = (own.read(at, min(RATE, own.length - at)) for at in range(0, own.length, RATE))
        filled = Sound(fill_gaps(blocks, clock.in_whole_samples().gaps))
        frame = clock.filled(anchor.frame * HOP) / HOP
        return match(filled, peer, Anchor(round(frame), anchor.lag + anchor.frame - frame))
    return match(own, peer, anchor)


def _add(
    group: dict[int, Clock], sounds: dict[int, Sound], own: int, peer: int, found: Match
) -> None:
    """Add the peer's clock to the group, and the gaps that it shows in the others."""
    reference, step = group[own], 1 + found.drift
    offset = found.offset
    if abs(offset) < TRAVEL_S * RATE:
        offset = 0.0
    clock = Clock(offset + step * reference.offset, step * reference.step)
    inserted = 0.0
    for at, size in found.slips:
        time, length = (at - reference.offset) / reference.step + inserted, abs(size) / clock.step
        if size < 0:
            clock = clock.with_gap(time, length)
            continue
        # All that were in step with the reference lost these samples too, or start after them.
        for k, other in group.items():
            if time <= other.time(0):
                group[k] = other.delayed(length)
            elif time < other.time(sounds[k].length):
                group[k] = other.with_gap(time, length)
        inserted += length
    group[peer] = clock
