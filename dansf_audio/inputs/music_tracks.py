"""Music tracks beside the microphones: finding them, and passing them round the enhancer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dansf_audio.inputs.music import EXCERPT_S, MusicTest
from dansf_audio.inputs.source import Source
from dansf_audio.io.audio_files import Block
from dansf_audio.io.channels import name_channels
from dansf_audio.io.health import ChannelHealth, finite
from dansf_audio.io.takes import Take, TakeReader
from dansf_audio.layout import Layout

_TARGETS = ("speech", "nearest")  # the others take all nodes for one array


def find_music(source: Source, reader: TakeReader) -> list[int]:
    """The nodes that hold only music, and share no sound with any microphone.

    It reads until every channel is known to be with people, which for most takes is one excerpt.

    reader: the source's samples, aligned if need be
    """
    layout, rate = source.layout, reader.sample_rate
    # A pipe cannot be read twice, and an array or a room has only microphones.
    is_tracks = isinstance(source.reader, Take) and layout.positions is None
    if not is_tracks or len(layout.nodes) < 2 or source.settings.target_in_force not in _TARGETS:
        return []
    health = ChannelHealth(rate, layout)
    tests = {column: MusicTest(rate) for node in layout.nodes for column in node}
    groups: list[list[int]] = []
    for block in reader.blocks(EXCERPT_S * rate):
        if not block.any():  # digital silence tells nothing
            continue
        health.observe(block)
        health.catch_up()
        groups = health.relations.connected_groups()
        if len(groups) == 1:
            return []
        for group in groups:
            for column in group:
                if not any(tests[other].has_speech for other in group):
                    tests[column].observe(finite(block[:, column]))
        groups = [group for group in groups if not any(tests[k].has_speech for k in group)]
        if not groups:
            return []

    # Music is mono or stereo. More channels with one sound are microphones in a room.
    groups = [group for group in groups if len(group) <= 2]
    music = {k for group in groups if all(tests[k].is_music for k in group) for k in group}
    no_people = music | set(health.relations.unused())
    if no_people >= tests.keys():
        return []
    return [k for k, node in enumerate(layout.nodes) if node[0] in music and no_people >= set(node)]


class Bypass:
    """Carries some nodes' reference channels past the enhancer, and puts them back in their places.

    enhanced: the layout of the other nodes, as if the input had only those
    """

    def __init__(self, layout: Layout, passed: Sequence[int]) -> None:
        self.nodes = [layout.nodes[k] for k in passed]
        self.names = [layout.names[k] for k in passed]
        self._passed = list(passed)
        self._kept = [k for k in range(len(layout.nodes)) if k not in passed]
        self._waiting: list[Block] = []
        self.enhanced = layout
        if passed:
            self.enhanced = replace(
                layout,
                nodes=[layout.nodes[k] for k in self._kept],
                names=[layout.names[k] for k in self._kept],
                listeners=None,
            )

    @property
    def notes(self) -> list[str]:
        return [
            f"{name} ({name_channels(node)}) holds music and no speech: its output is channel "
            f"{node[0] + 1}, unchanged"
            for name, node in zip(self.names, self.nodes, strict=True)
        ]

    def put_last(self, n_outputs: int) -> None:
        """Merge the passed nodes after this many outputs, in place of where the layout has them."""
        self._kept = list(range(n_outputs))
        self._passed = list(range(n_outputs, n_outputs + len(self.names)))

    def take(self, block: Block) -> None:
        """Keep what is to be passed of an input block, (samples, channels)."""
        if self._passed:
            self._waiting.append(finite(block[:, [node[0] for node in self.nodes]]))

    def merge(self, enhanced: Block) -> Block:
        """The next output of all nodes, from the enhancer's next output."""
        if not self._passed:
            return enhanced
        merged = np.empty((len(enhanced), len(self._kept) + len(self._passed)), np.float32)
        if len(enhanced):
            passed, rest = np.split(np.concatenate(self._waiting), [len(enhanced)])
            merged[:, self._kept], merged[:, self._passed], self._waiting = enhanced, passed, [rest]
        return merged
