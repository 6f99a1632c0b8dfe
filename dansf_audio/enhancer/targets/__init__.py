"""Whom each output keeps. A new target is a file with a `Target`, and a line in `FINDERS`."""

import networkx as nx

from dansf_audio.enhancer.links.routing import StreamNeeds
from dansf_audio.enhancer.targets.direction import Place, find_direction, find_front
from dansf_audio.enhancer.targets.each import refuse_each
from dansf_audio.enhancer.targets.interface import NodeTargets, Target, TargetFinder
from dansf_audio.enhancer.targets.nearest import find_nearest
from dansf_audio.errors import UserError
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings


def find_any_speech(layout: Layout, settings: Settings, graph: nx.Graph) -> NodeTargets:
    return [(Target(),) for _ in layout.nodes]


FINDERS: dict[str, TargetFinder] = {
    "speech": find_any_speech,
    "front": find_front,
    "direction": find_direction,
    "nearest": find_nearest,
    "each": refuse_each,
}


def find_targets(layout: Layout, settings: Settings, graph: nx.Graph) -> NodeTargets:
    """The targets that the settings name, save where the layout gives a node its own talker."""
    targets = FINDERS[settings.target_in_force](layout, settings, graph)
    n_talkers = _count_talkers(layout)
    if n_talkers and layout.positions is None:
        raise UserError("talkers' places mean nothing without the microphones': give positions")
    if settings.mode == "dansf" and n_talkers > settings.streams:
        raise UserError(
            f"the nodes want {n_talkers} different talkers, but a link carries "
            f"{settings.streams}: set streams to at least {n_talkers}"
        )
    for node, place in enumerate(layout.talkers or ()):
        if place is not None:
            targets[node] = (Place((place[0], place[1], place[2])), *targets[node][1:])
    return targets


def find_stream_needs(layout: Layout, targets: NodeTargets) -> StreamNeeds:
    """What the links have to carry for these targets."""
    return StreamNeeds(
        n_talkers=max(_count_talkers(layout), len(targets[0])),
        references=any(target.forwards_references for own in targets for target in own),
    )


def _count_talkers(layout: Layout) -> int:
    return len({tuple(place) for place in layout.talkers or () if place is not None})
