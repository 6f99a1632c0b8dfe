"""Which talker each node wants, and which of its inputs can tell that talker from others."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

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


class Front(NamedTuple):
    """The talker whose sound reaches these two nodes' reference microphones at the same time."""

    left: int
    right: int


class Nearest(NamedTuple):
    """The talker who is nearest to this node."""

    node: int


Target = Front | Nearest | Position | None  # None is any speech


class InputGroup(NamedTuple):
    """The inputs that a node has from one source: its own microphones, or a neighbour's streams.

    uncompressed: whether they are the source's first microphones as they are
    lag_s: how far they are behind the node's own microphones
    """

    source: int
    rows: range
    uncompressed: bool
    lag_s: float


class ArrivalDelays(NamedTuple):
    """When sound from each place reaches those inputs of a node whose position is known.

    rows: (inputs,)
    wanted_s: (places, inputs) when direct sound arrives from about the wanted talker's place
    others_s: the same for places that are clearly elsewhere
    null_s: (inputs,) the same for the direction to suppress, if there is one
    senders: the neighbours whose first stream has to stay their reference microphone
    """

    rows: NDArray[np.intp]
    wanted_s: NDArray[np.float64]
    others_s: NDArray[np.float64]
    null_s: NDArray[np.float64] | None
    senders: frozenset[int]


def find_targets(layout: Layout, settings: Settings, graph: nx.Graph) -> list[Target]:
    """Each node's target. Its own talker overrides `direction_deg`, which overrides `target`."""
    count = len(layout.nodes)
    targets: list[Target] = [None] * count
    if settings.direction_deg is not None:
        targets = [_far_place(layout, settings.direction_deg)] * count
    elif settings.target == "nearest":
        targets = [Nearest(k) for k in range(count)]
    elif settings.target == "front" and not layout.listeners and layout.positions is not None:
        targets = [_far_place(layout, 0.0)] * count
    elif settings.target == "front":
        if count < 2:
            raise UserError("the target front needs two ears: give a left and a right node")
        fronts = [Front(*pair) for pair in layout.listeners or [(0, 1)]]
        targets = [next((front for front in fronts if k in front), fronts[0]) for k in range(count)]
        for left, right in fronts:
            if settings.mode == "dansf" and not graph.has_edge(left, right):
                raise UserError(
                    f"the target front needs a link between the ears {layout.names[left]} and "
                    f"{layout.names[right]}: add that edge, or choose another topology"
                )
    talkers = {tuple(place) for place in layout.talkers or () if place is not None}
    if talkers and layout.positions is None:
        raise UserError("talkers' places mean nothing without the microphones': give positions")
    if settings.mode == "dansf" and len(talkers) > settings.streams:
        raise UserError(
            f"the nodes want {len(talkers)} different talkers, but a link carries "
            f"{settings.streams}: set streams to at least {len(talkers)}"
        )
    for k, place in enumerate(layout.talkers or ()):
        if place is not None:
            targets[k] = (place[0], place[1], place[2])
    return targets


def find_arrival_delays(
    layout: Layout, target: Target, inputs: Sequence[InputGroup], null_deg: float | None
) -> ArrivalDelays | None:
    """The delays for one node, or None if it keeps any speech or has no two inputs to compare.

    inputs: its own microphones first
    """
    node = inputs[0].source
    if target is None or isinstance(target, Nearest):
        return None
    places = np.array(layout.positions or np.zeros((layout.n_channels, 3)), float)
    rows: list[int] = []
    channels: list[int] = []
    lags, senders = [], set()
    for source, span, uncompressed, lag_s in inputs:
        own = layout.nodes[source]
        if isinstance(target, Front):
            known = int(source in target and node in target)
        elif math.dist(places[own[0]], places[layout.nodes[node][0]]) > NEAR_M:
            known = 0
        else:
            known = min(len(own), len(span)) if uncompressed else 1
        rows += span[:known]
        channels += own[:known]
        lags += [lag_s] * known
        if known and source != node:
            senders.add(source)
    if len(rows) < 2:
        return None
    if isinstance(target, Front):
        wanted_s, around_s = np.zeros(2), np.outer(np.arange(-14, 15) * HEAD_DELAY_S / 11, [0, 1])
        largest_s = HEAD_DELAY_S
    else:
        wanted_s = _delays_s(places[channels], np.array(target))
        around_s = _delays_s(places[channels], _circle(places[channels[0]], target))
        largest_s = np.ptp(around_s, axis=1).max()
        if layout.partner(node) is not None:
            around_s = np.vstack([around_s, HEAD_DETOUR * around_s])
    errors_s = np.ptp(around_s - wanted_s, axis=1)
    near, far = errors_s <= WANTED_WITHIN * largest_s, errors_s > ELSEWHERE_FROM * largest_s
    if not far.any():  # the microphones are in one place, or one above the other
        return None
    lags_s, null_s = np.array(lags), None
    if null_deg is not None:
        null_s = lags_s + _delays_s(places[channels], np.array(_far_place(layout, null_deg)))
    wanted_s, others_s = lags_s + around_s[near], lags_s + around_s[far]
    return ArrivalDelays(np.array(rows), wanted_s, others_s, null_s, frozenset(senders))


def find_presence_sources(
    graph: nx.Graph, targets: Sequence[Target], delays: Sequence[ArrivalDelays | None], node: int
) -> set[int]:
    """The nodes whose presence weights this node's statistics.

    They have the same target. If that is one talker, only a node with arrival delays can tell the
    talkers apart, and the others pass on the presence of neighbours that are fewer links from one.
    """
    alike = graph.subgraph(k for k, target in enumerate(targets) if target == targets[node])
    around = {node, *alike[node]}
    locating = {k for k in alike if delays[k]}
    distances = nx.multi_source_dijkstra_path_length(alike, locating) if locating else {}
    if node not in distances:
        return around
    return {k for k in around if distances[k] < max(distances[node], 1)}


def _delays_s(microphones: NDArray[np.float64], places: NDArray[np.float64]) -> NDArray[np.float64]:
    """(..., 3) to (..., microphones), after the first microphone, in a free field."""
    metres = np.linalg.norm(microphones - places[..., None, :], axis=-1)
    return (metres - metres[..., :1]) / SPEED_OF_SOUND_M_S


def _circle(centre: NDArray[np.float64], place: Position) -> NDArray[np.float64]:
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
