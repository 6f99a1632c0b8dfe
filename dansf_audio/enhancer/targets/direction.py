"""The targets that are told by direction: a talker in a known place, and the one in front."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.links.routing import Routing
from dansf_audio.enhancer.targets.cue import Detector
from dansf_audio.enhancer.targets.direction_detector import ArrivalDelays, DirectionDetector
from dansf_audio.enhancer.targets.interface import InputGroup, NodeTargets, Null, Selector, Target
from dansf_audio.errors import UserError
from dansf_audio.layout import SPEED_OF_SOUND_M_S, Layout, Position
from dansf_audio.settings import Settings

FAR_M = 100.0
# Further apart than this, two microphones in a room agree too little on a direction.
NEAR_M = 0.5
HEAD_DELAY_S = 0.0007
HEAD_DETOUR = 1.25  # from the side, sound takes this much longer round a head than straight
# A place is the wanted one, or elsewhere, by its delays' error as a share of the largest delay.
WANTED_WITHIN, ELSEWHERE_FROM = 0.14, 0.28

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Place(Target):
    """The talker who stands at this position."""

    position: Position

    def selector(self, routing: Routing, inputs: Sequence[InputGroup]) -> Selector | None:
        layout, node = routing.layout, inputs[0].source
        places = np.array(layout.positions, float)
        counts = []
        for group in inputs:
            columns = layout.nodes[group.source]
            if math.dist(places[columns[0]], places[layout.nodes[node][0]]) > NEAR_M:
                counts.append(0)
            else:
                counts.append(min(len(columns), len(group.rows)) if group.uncompressed else 1)
        known = _KnownInputs(layout, inputs, counts)
        if len(known.rows) < 2:
            return None
        microphones = places[known.columns]
        wanted_s = _delays_s(microphones, np.array(self.position))
        around_s = _delays_s(microphones, _circle(microphones[0], self.position))
        largest_s = np.ptp(around_s, axis=1).max()
        if layout.partner(node) is not None:
            around_s = np.vstack([around_s, HEAD_DETOUR * around_s])
        return known.selector(wanted_s, around_s, largest_s, routing.settings.null_deg)


@dataclass(frozen=True)
class Front(Target):
    """The talker whose sound reaches these two nodes' reference microphones at the same time."""

    left: int
    right: int

    def selector(self, routing: Routing, inputs: Sequence[InputGroup]) -> Selector | None:
        ears = self.left, self.right
        counts = [int(group.source in ears and inputs[0].source in ears) for group in inputs]
        known = _KnownInputs(routing.layout, inputs, counts)
        if len(known.rows) < 2:
            return None
        around_s = np.outer(np.arange(-14, 15) * HEAD_DELAY_S / 11, [0, 1])
        return known.selector(np.zeros(2), around_s, HEAD_DELAY_S, None)


def find_direction(layout: Layout, settings: Settings, graph: nx.Graph) -> NodeTargets:
    """Every node keeps the talker at `direction_deg`, or straight ahead if that is not set."""
    return [(Place(_far_place(layout, settings.direction_deg or 0.0)),) for _ in layout.nodes]


def find_front(layout: Layout, settings: Settings, graph: nx.Graph) -> NodeTargets:
    """Each listener keeps the talker in front, and other nodes keep that of the first listener."""
    if not layout.listeners and layout.positions is not None:
        return find_direction(layout, settings, graph)
    if len(layout.nodes) < 2:
        raise UserError("the target front needs two ears: give a left and a right node")
    pairs = layout.listeners or [(0, 1)]
    for left, right in pairs:
        if settings.mode == "dansf" and not graph.has_edge(left, right):
            raise UserError(
                f"the target front needs a link between the ears {layout.names[left]} and "
                f"{layout.names[right]}: add that edge, or choose another topology"
            )
    pair_of = {node: pair for pair in pairs for node in pair}
    return [(Front(*pair_of.get(node, pairs[0])),) for node in range(len(layout.nodes))]


@dataclass(frozen=True)
class _DirectionSelector:
    delays: ArrivalDelays
    raw_senders: frozenset[int]
    null: Null | None
    compares_phases = True

    def detector(self, framing: Framing, previous: Detector | None) -> Detector:
        if not isinstance(previous, DirectionDetector):
            return DirectionDetector(self.delays, framing)
        previous.aim(self.delays)
        return previous


class _KnownInputs:
    """Those inputs of a node whose position is known: as many first rows of each group as given."""

    def __init__(self, layout: Layout, inputs: Sequence[InputGroup], counts: Sequence[int]) -> None:
        self._layout = layout
        self.rows: list[int] = []
        self.columns: list[int] = []
        self._lags_s: list[float] = []
        self._senders = set()
        for group, count in zip(inputs, counts, strict=True):
            self.rows += group.rows[:count]
            self.columns += layout.nodes[group.source][:count]
            self._lags_s += [group.lag_s] * count
            if count and group is not inputs[0]:
                self._senders.add(group.source)

    def selector(
        self, wanted_s: Floats, around_s: Floats, largest_s: float, null_deg: float | None
    ) -> Selector | None:
        """wanted_s: (inputs,) the wanted place's delays; around_s: (places, inputs) all places'"""
        errors_s = np.ptp(around_s - wanted_s, axis=1)
        near, far = errors_s <= WANTED_WITHIN * largest_s, errors_s > ELSEWHERE_FROM * largest_s
        if not far.any():  # the microphones are in one place, or one above the other
            return None
        rows, lags_s, null = np.array(self.rows), np.array(self._lags_s), None
        if null_deg is not None:
            microphones = np.array(self._layout.positions, float)[self.columns]
            place = np.array(_far_place(self._layout, null_deg))
            null = Null(rows, lags_s + _delays_s(microphones, place))
        delays = ArrivalDelays(rows, lags_s + around_s[near], lags_s + around_s[far])
        return _DirectionSelector(delays, frozenset(self._senders), null)


def _delays_s(microphones: Floats, places: Floats) -> Floats:
    """(..., 3) to (..., microphones), after the first microphone, in a free field."""
    metres = np.linalg.norm(microphones - places[..., None, :], axis=-1)
    return (metres - metres[..., :1]) / SPEED_OF_SOUND_M_S


def _circle(centre: Floats, place: Position) -> Floats:
    """(36, 3): the place, turned about the centre's vertical in steps of 10 degrees."""
    turned = complex(*(place - centre)[:2]) * np.exp(2j * np.pi * np.arange(36) / 36)
    return np.stack([centre[0] + turned.real, centre[1] + turned.imag, np.full(36, place[2])], 1)


def _far_place(layout: Layout, degrees: float) -> Position:
    if layout.positions is None:
        raise UserError(
            "a direction needs the microphones' positions: use an array preset or a room, "
            "or the target front for two ears"
        )
    x, y, z = layout.positions[layout.nodes[0][0]]
    angle = math.radians(degrees)
    return x + FAR_M * math.cos(angle), y + FAR_M * math.sin(angle), z
