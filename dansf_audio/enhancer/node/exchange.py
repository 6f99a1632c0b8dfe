"""The messages between nodes that run in one process.

A message that several neighbours are sent is made and handed over once, and counted on each link.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.links.coded_link import CodedLink
from dansf_audio.enhancer.links.ear_reports import Report, ReportRelay
from dansf_audio.enhancer.links.impairment import ImpairedLink, Impairment, LossPattern
from dansf_audio.enhancer.links.side_info import GAIN, SideInfo
from dansf_audio.enhancer.node.audio_path import AudioPath, Filters
from dansf_audio.enhancer.node.broadcast import disseminate, send_to_all
from dansf_audio.enhancer.node.device import Device
from dansf_audio.enhancer.node.driver import Heard
from dansf_audio.enhancer.plan import Plan
from dansf_audio.fusion.links import Links
from dansf_audio.fusion.routes import Link
from dansf_audio.fusion.solvers import Array


class _Message(NamedTuple):
    sender: int
    receivers: tuple[int, ...]
    coded: CodedLink | None


class _Delivery(NamedTuple):
    """Messages, by their places in a stage, whose streams are adjacent inputs of the receiver."""

    receiver: int
    first_sender: int
    places: list[int]
    impaired: ImpairedLink | None = None


class AudioExchange:
    """The audio paths of all nodes, and the streams between them.

    coded: False to pass the streams of capped links exactly, with the delay that coding has
    """

    def __init__(
        self, plan: Plan, links: Links, paths: Sequence[AudioPath], *, coded: bool = True
    ) -> None:
        self._plan, self._links, self._paths, self._coded = plan, links, paths, coded
        # A message forwards only those that have crossed fewer links.
        self._stages = [
            self._stage([link for link in plan.routes if plan.hops[link] == count])
            for count in sorted(set(plan.hops.values()))
        ]

    def step(self, filters: Sequence[Filters], block: NDArray[np.float32]) -> NDArray[np.float32]:
        """Filter one block that fits `AudioPath`, (samples, channels), to (samples, outputs)."""
        plan, links, paths = self._plan, self._links, self._paths
        if plan.broadcast and paths[0].clock % plan.framing.hop == 0:
            self._disseminate(filters)
        for path, current in zip(paths, filters, strict=True):
            path.hear(block, current)
        for messages, deliveries in self._stages:
            sent = []
            for sender, receivers, coded in messages:
                streams = paths[sender].send(receivers[0])
                sent.append(
                    coded.send(streams)
                    if coded
                    else links.multicast(sender, receivers, "audio", streams)
                )
            for receiver, sender, places, impaired in deliveries:
                joined = (
                    np.concatenate([sent[k] for k in places]) if places[1:] else sent[places[0]]
                )
                if impaired:
                    paths[receiver].receive(sender, *impaired.carry(joined, paths[receiver].clock))
                else:
                    paths[receiver].receive(sender, joined)
        return np.concatenate([path.output() for path in paths]).T

    def _disseminate(self, filters: Sequence[Filters]) -> None:
        end = self._paths[0].clock - self._plan.input_lag
        for index in range(len(self._plan.assignments)):
            nodes = []
            for path, each in zip(self._paths, filters, strict=True):
                output = each.outputs[index]
                assert output.mix is not None
                synthesis = path.outputs[index].synthesis
                nodes.append((synthesis, output.mix, each.reference, output.kept_reverberation))
            disseminate(self._links, end, nodes)

    def _stage(self, links: Sequence[Link]) -> tuple[list[_Message], list[_Delivery]]:
        plan, alike = self._plan, defaultdict(list)
        for link in links:
            size = plan.coders[link].n_bytes if plan.coders else 0
            alike[link[0], plan.routes[link], plan.widths[link], size].append(link)
        places = {link: place for place, group in enumerate(alike.values()) for link in group}
        messages, deliveries = [self._message(group) for group in alike.values()], []
        if plan.impairment:
            for link, place in places.items():
                impaired = ImpairedLink(plan.impairment, link, plan.widths[link])
                deliveries.append(_Delivery(link[1], link[0], [place], impaired))
            return messages, deliveries
        for receiver in plan.graph:
            incoming = [(sender, receiver) for sender in sorted(plan.graph[receiver])]
            for in_stage, group in groupby(incoming, places.__contains__):
                if in_stage:
                    run = list(group)
                    deliveries.append(_Delivery(receiver, run[0][0], [places[k] for k in run]))
        return messages, deliveries

    def _message(self, links: Sequence[Link]) -> _Message:
        sender, receivers = links[0][0], tuple(receiver for _, receiver in links)
        coder = self._plan.coders.get(links[0])
        carry = partial(self._links.multicast, sender, receivers, "coded") if self._coded else None
        return _Message(sender, receivers, CodedLink(coder, carry) if coder else None)


class SideExchange:
    """Presence goes to the neighbours that use it, and the gain to the other ear.

    It follows the plan's targets as they are when it is made.
    """

    def __init__(self, plan: Plan, links: Links) -> None:
        self._links, self._n_outputs = links, len(plan.assignments)
        self._receivers: dict[tuple[int, int, int, int], tuple[int, ...]] = defaultdict(tuple)
        self._relays: list[tuple[int, list[int]]] = []
        for output, assignment in enumerate(plan.assignments):
            self._relays += [(output, path) for path in assignment.gain_relays()]
            for sender, receiver in plan.routes:
                rows = assignment.side_rows(sender, receiver)
                if rows.stop > rows.start:
                    self._receivers[sender, output, rows.start, rows.stop] += (receiver,)

    def step(self, side_infos: Sequence[SideInfo]) -> list[dict[int, SideInfo]]:
        """What each output hears, by sender. Outputs are in the order of `HopDriver.outputs`."""
        heard: list[dict[int, SideInfo]] = [{} for _ in side_infos]
        count = self._n_outputs
        for (sender, output, first, stop), receivers in self._receivers.items():
            rows = side_infos[sender * count + output][first:stop]
            rows = self._links.multicast(sender, receivers, "side", rows)
            for receiver in receivers:
                heard[receiver * count + output][sender] = rows
        for output, path in self._relays:
            gain = side_infos[path[0] * count + output][GAIN:]
            for link in pairwise(path):
                gain = self._links.send(*link, "side", gain)
            heard[path[-1] * count + output][path[0]] = gain
        return heard


class ImpairedSideData:
    """Side data is as late as the streams, and lost with the message that ends its hop.

    A gain that is relayed between two ears counts as one link's.
    per_node: how many of each node's parts hear a message, if not one for each output
    """

    def __init__(self, plan: Plan, impairment: Impairment, per_node: int | None = None) -> None:
        self._impairment, self._n_outputs = impairment, per_node or len(plan.assignments)
        self._patterns: dict[Link, LossPattern] = {}
        self._in_transit: deque[Sequence[Heard]] = deque(maxlen=plan.side_lag_hops + 1)

    def carry(self, sent: Sequence[Heard], clock: int) -> Sequence[Heard]:
        """What each output hears at `clock`."""
        self._in_transit.append(sent)
        if len(self._in_transit) != self._in_transit.maxlen:
            return [{} for _ in sent]
        return [
            {
                sender: rows
                for sender, rows in heard.items()
                if not self._is_lost((sender, row // self._n_outputs), clock - 1)
            }
            for row, heard in enumerate(self._in_transit[0])
        ]

    def _is_lost(self, link: Link, sample: int) -> bool:
        if link not in self._patterns:
            self._patterns[link] = LossPattern(self._impairment, link)
        return self._patterns[link].is_lost(sample)


class ReportExchange:
    """The ears' reports cross one link in each hop, as late and as often lost as side data."""

    def __init__(self, plan: Plan, links: Links) -> None:
        self._carried, self._links = plan.reports.carried, links
        self._impaired = ImpairedSideData(plan, plan.impairment, 1) if plan.impairment else None

    def step(self, relays: Sequence[ReportRelay], clock: int) -> None:
        """relays: those of all nodes"""
        if not self._carried:
            return
        sent: list[dict[int, Report]] = [{} for _ in relays]
        for sender, receiver in self._carried:
            message = relays[sender].message(receiver)
            sent[receiver][sender] = self._links.send(sender, receiver, "reports", message)
        heard = self._impaired.carry(sent, clock) if self._impaired else sent
        for relay, messages in zip(relays, heard, strict=True):
            relay.hear(messages)


class MatrixExchange:
    """A problem's matrices go through the same compressors as the signals, whenever they change."""

    def __init__(self, plan: Plan, links: Links) -> None:
        self._plan, self._links = plan, links
        self._sent: dict[Link, Array] = {}

    def step(self, devices: Sequence[Device], updating_node: int) -> None:
        """Call this after each DANSF frame."""
        for (sender, receiver), route in self._plan.routes.items():
            taps = devices[sender].filters.compressors[route]
            rows = devices[sender].matrices.compress(receiver, taps)
            if not np.array_equal(rows, self._sent.get((sender, receiver), ())):
                self._sent[sender, receiver] = rows
                rows = self._links.send(sender, receiver, "matrices", rows)
                devices[receiver].matrices.receive(sender, rows)
        if self._plan.broadcast:
            self._disseminate(devices, updating_node)

    def _disseminate(self, devices: Sequence[Device], updating_node: int) -> None:
        rows = devices[updating_node].matrices.rows
        for index, output in enumerate(devices[updating_node].filters.outputs):
            assert output.mix is not None and output.mix.basis is not None
            fused = np.einsum("sif,fic->fsc", output.mix.basis[..., : len(rows)].conj(), rows)
            for node, held in send_to_all(self._links, updating_node, "matrices", fused).items():
                mixer = devices[node].outputs[index].mixer
                assert mixer is not None
                mixer.received_matrices[updating_node] = held
