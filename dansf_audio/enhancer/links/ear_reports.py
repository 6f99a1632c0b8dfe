"""The few bytes in which an ear says, each hop, what other nodes need to know of its wearer.

A report holds the share of the wearer's own voice, if that is detected, and then the levels that
link the two ears' fittings, if there is an audiogram. Zeros say nothing, so they stand in for a
report that is lost. Nodes forward reports, which so cross any topology, one link in each hop.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import pairwise

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.links.routing import Routing
from dansf_audio.errors import UserError
from dansf_audio.fusion.routes import Link

Report = NDArray[np.uint8]
NO_REPORT: Report = np.zeros(0, np.uint8)
_HEAD_WIDTHS_M = 0.1, 0.3


class ReportRoutes:
    """Whose reports each link carries.

    fitted: the two ears whose fittings are linked, or none
    n_level_bytes: what each of them tells the other
    wearers: the ears that detect their wearer's voice
    own_voice_sources: for each node, the ears that tell it when the wearer speaks
    carried: for each link, the ears whose reports it carries, and how many bytes of each
    delays: for each ear and each node that its reports reach, the number of links between them
    """

    def __init__(self, routing: Routing, fitted: Collection[int], n_level_bytes: int) -> None:
        pairs, graph = _find_wearers(routing), routing.graph
        self.wearers = {ear for pair in pairs for ear in pair}
        self.own_voice_sources: dict[int, tuple[int, ...]] = {
            ear: pair for pair in pairs for ear in pair
        }
        # Of two listeners, each wants to hear the other, and the other nodes serve both.
        if len(pairs) == 1:
            for node in set(graph) - self.wearers:
                paths = nx.single_source_shortest_path_length(graph, node)
                self.own_voice_sources[node] = (min(pairs[0], key=paths.__getitem__),)
        self.n_voice_bytes = int(bool(pairs))
        sizes = {
            (ear, node): self.n_voice_bytes
            for node, ears in self.own_voice_sources.items()
            for ear in ears
            if ear != node
        }
        if fitted and nx.has_path(graph, *fitted):
            left, right = fitted
            sizes[left, right] = sizes[right, left] = self.n_voice_bytes + n_level_bytes
        self.carried: dict[Link, dict[int, int]] = defaultdict(dict)
        self.delays: dict[tuple[int, int], int] = {}
        for (ear, node), size in sorted(sizes.items()):
            path = nx.single_source_shortest_path(graph, ear)[node]
            self.delays[ear, node] = len(path) - 1
            for link in pairwise(path):
                self.carried[link][ear] = max(self.carried[link].get(ear, 0), size)
        self.carried = dict(self.carried)

    def n_bytes(self, link: Link) -> int:
        return sum(self.carried.get(link, {}).values())


class ReportRelay:
    """One node's newest reports: its own, and those that it has been sent.

    reports: by the ear that made them
    """

    def __init__(self, routes: ReportRoutes, node: int) -> None:
        self._routes, self._node = routes, node
        self.reports: dict[int, Report] = {}

    def message(self, receiver: int) -> Report:
        """What the link to this neighbour carries in this hop."""
        link = self._node, receiver
        if link not in self._routes.carried:
            return NO_REPORT
        message, start = np.zeros(self._routes.n_bytes(link), np.uint8), 0
        for ear, size in self._routes.carried[link].items():
            if ear in self.reports:
                message[start : start + size] = self.reports[ear][:size]
            start += size
        return message

    def hear(self, messages: Mapping[int, Report]) -> None:
        """Replace the reports of others by those in this hop's messages, which are by sender."""
        self.reports = {ear: each for ear, each in self.reports.items() if ear == self._node}
        for sender, message in messages.items():
            start = 0
            for ear, size in self._routes.carried.get((sender, self._node), {}).items():
                self.reports[ear] = message[start : start + size]
                start += size


def _find_wearers(routing: Routing) -> list[tuple[int, int]]:
    """The pairs of ears that detect their wearer's voice, which takes both ears' sound."""
    layout, settings = routing.layout, routing.settings
    if settings.own_voice_db is None:
        return []
    if not layout.listeners:
        raise UserError("own_voice_db needs a listener's two ears: give a left and a right node")
    if settings.has_turns:
        raise UserError(
            "own_voice_db is for two ears, and the target nearest is not: leave one of them out"
        )
    if settings.mode == "local":
        raise UserError(
            "own_voice_db compares the two ears, which the mode local keeps apart: "
            "choose the mode dansf"
        )
    if not routing.graph.edges:
        raise UserError(
            "own_voice_db compares the two ears, but their link is too slow for the look-ahead: "
            "lower link_delay_ms"
        )
    for left, right in layout.listeners:
        ears = f"the ears {layout.names[left]} and {layout.names[right]}"
        if not routing.graph.has_edge(left, right):
            raise UserError(
                f"own_voice_db needs a link between {ears}: "
                "add that edge, or choose another topology"
            )
        if layout.positions is not None:
            width_m = math.dist(*(layout.positions[layout.nodes[k][0]] for k in (left, right)))
            if not _HEAD_WIDTHS_M[0] <= width_m <= _HEAD_WIDTHS_M[1]:
                raise UserError(
                    f"own_voice_db needs devices on a head, but {ears} are {width_m:.2f} m apart: "
                    "name the ears' nodes left and right, or leave it out"
                )
    return list(layout.listeners)
