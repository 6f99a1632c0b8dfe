"""Which input channels belong to which node, and what is known of their places."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from dansf_audio.errors import UserError

MAX_CHANNELS = 64
MAX_NODES = 32
MAX_PLAYBACK = 8
SPEED_OF_SOUND_M_S = 343.0

Position = tuple[float, float, float]


@dataclass(frozen=True)
class Layout:
    """The nodes of one recording. Indexes count from 0 here, and from 1 in messages.

    nodes: each node's input columns, its reference microphone first
    names: one per node; node1, node2, ... if empty
    listeners: (left, right) nodes that share one output gain; if None, the nodes named left and
        right, or else the first two
    positions: metres, one per input column, x to the front and y to the left; None if unknown
    talkers: per node, where the talker that it wants stands, or None for any speech
    playback: the input columns that hold what loudspeakers play; every node is given them
    """

    nodes: Sequence[Sequence[int]]
    names: Sequence[str] = ()
    listeners: Sequence[tuple[int, int]] | None = None
    positions: Sequence[Position] | None = None
    talkers: Sequence[Position | None] | None = None
    playback: Sequence[int] = ()

    def __post_init__(self) -> None:
        nodes = tuple(tuple(int(channel) for channel in node) for node in self.nodes)
        names = tuple(self.names) or tuple(f"node{k + 1}" for k in range(len(nodes)))
        listeners = _first_listener(names) if self.listeners is None else self.listeners
        object.__setattr__(self, "nodes", nodes)
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "listeners", tuple((left, right) for left, right in listeners))
        object.__setattr__(self, "playback", tuple(int(channel) for channel in self.playback))
        self._check_channels()
        self._check_nodes()
        self._check_places()

    @property
    def n_channels(self) -> int:
        """The fewest columns that an input block must have."""
        return 1 + max(max(columns, default=0) for columns in (*self.nodes, self.playback))

    def partner(self, node: int) -> int | None:
        """The other ear of this node's listener, if it has one."""
        pairs = (pair for pair in self.listeners or () if node in pair)
        return next((sum(pair) - node for pair in pairs), None)

    def _check_channels(self) -> None:
        if not self.nodes or not all(self.nodes):
            raise UserError("a node has no channels: give each node at least one")
        uses = Counter(channel for node in self.nodes for channel in node)
        if (lowest := min([*uses, *self.playback])) < 0:
            raise UserError(f"there is no channel {lowest + 1}: channels count from 1")
        channel, count = uses.most_common(1)[0]
        if count > 1:
            raise UserError(f"channel {channel + 1} is used twice: give it to one node only")
        if len(uses) > MAX_CHANNELS or len(self.nodes) > MAX_NODES:
            raise UserError(
                f"{len(uses)} channels in {len(self.nodes)} nodes is past the limit of "
                f"{MAX_CHANNELS} channels and {MAX_NODES} nodes: use fewer"
            )
        if self.positions is not None and len(self.positions) <= max(uses):
            raise UserError(f"channel {max(uses) + 1} has no position: give one per channel")
        if both := sorted(uses.keys() & self.playback):
            raise UserError(
                f"channel {both[0] + 1} is both a microphone and the playback: "
                "leave it out of the nodes"
            )
        if len(set(self.playback)) < len(self.playback) or len(self.playback) > MAX_PLAYBACK:
            raise UserError(f"the playback is up to {MAX_PLAYBACK} different channels: give fewer")

    def _check_nodes(self) -> None:
        count = len(self.nodes)
        if len(self.names) != count or (self.talkers is not None and len(self.talkers) != count):
            raise UserError(f"names and talkers must each have one entry per node: give {count}")
        # Names become file names, and some file systems ignore case.
        name, uses = Counter(name.casefold() for name in self.names).most_common(1)[0]
        if uses > 1:
            raise UserError(f"two nodes are named {name!r}: give each its own name")
        ears = [node for pair in self.listeners or () for node in pair]
        if len(set(ears)) != len(ears) or not set(ears) <= set(range(count)):
            raise UserError("a listener is two different nodes, and a node has one listener only")

    def _check_places(self) -> None:
        for places in (self.positions, self.talkers):
            for place in () if places is None else places:
                if place is not None and not (len(place) == 3 and all(map(math.isfinite, place))):
                    raise UserError(f"{place} is no position: give x, y and z as numbers of metres")


def _first_listener(names: Sequence[str]) -> list[tuple[int, int]]:
    folded = [name.casefold() for name in names]
    if "left" in folded and "right" in folded:
        return [(folded.index("left"), folded.index("right"))]
    return [(0, 1)] if len(names) > 1 else []
