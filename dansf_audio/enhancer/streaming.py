"""The Enhancer: all nodes of a layout in one process, fed block by block."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dansf_audio.audiogram import Audiogram
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.locating.following import TalkerFollower
from dansf_audio.enhancer.locating.tracking import Talker
from dansf_audio.enhancer.masks.interface import MaskFactory
from dansf_audio.enhancer.masks.user_masks import PresenceFunction, choose_mask
from dansf_audio.enhancer.node.driver import Heard, HopDriver
from dansf_audio.enhancer.node.exchange import (
    AudioExchange,
    ImpairedSideData,
    MatrixExchange,
    ReportExchange,
    SideExchange,
)
from dansf_audio.enhancer.node.liveness import Outage
from dansf_audio.enhancer.node.user_problems import UserProblems
from dansf_audio.enhancer.notes import write_notes
from dansf_audio.enhancer.plan import NO_WHOLE_TAKE, Plan
from dansf_audio.enhancer.targets.turns import Turn, joined
from dansf_audio.errors import UserError
from dansf_audio.fusion.links import Links
from dansf_audio.fusion.problem import Problem
from dansf_audio.fusion.routes import origins
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings

MAX_BACKLOG_S = 0.1  # further behind than this, `adapt` skips to the present
_FLOAT_BITS = 32


class LinkTraffic(NamedTuple):
    """Numbers sent one way on a link, beside what the microphones behind it would need.

    kbps: the rate of streams and side data. Streams that are not coded count as 32-bit floats.
    """

    sender: int
    receiver: int
    streams: int
    audio_numbers: int
    side_numbers: int
    raw_numbers: int
    kbps: float


class Status(NamedTuple):
    """For display. `presence` and `reduction_db` have one entry per node."""

    presence: tuple[float, ...]
    updating_node: int
    reduction_db: tuple[float, ...]
    skipped_hops: int


class Enhancer:
    """Turns (samples, channels) blocks into one enhanced signal per node.

    nodes: a `Layout`, or each node's columns, counted from 0, its reference microphone first
    audiogram: fits the first listener's two outputs to a hearing loss
    mask: replaces the mask that `settings` names
    locate: track the talkers' directions, for `talkers` and `keep`
    problem: a problem of `fusion`, or one per node, in place of the one that `settings` names
    matrices: for that problem, by name, each (bins, channels, columns)
    presence: in place of the mask, a function of (node, spectra, end) that gives the share of
        speech in each bin
    """

    _repeats = False  # whether the input may be played more than once

    def __init__(
        self,
        sample_rate: int,
        nodes: Layout | Sequence[Sequence[int]],
        settings: Settings | None = None,
        *,
        audiogram: Audiogram | None = None,
        mask: MaskFactory | None = None,
        locate: bool = False,
        problem: Problem | Sequence[Problem] | None = None,
        matrices: Mapping[str, ArrayLike] | None = None,
        presence: PresenceFunction | None = None,
    ) -> None:
        self.sample_rate = sample_rate
        self.layout = nodes if isinstance(nodes, Layout) else Layout(nodes)
        self.settings = settings or Settings()
        if self.settings.whole_take and not self._repeats:
            raise UserError(f"{NO_WHOLE_TAKE}, or StudioEnhancer in Python")
        self._plan = plan = self._make_plan(audiogram)
        self._make_mask = choose_mask(mask, presence)
        if matrices and problem is None:
            raise UserError("matrices are for a problem of dansf_audio.fusion: give problem too")
        self._problems = None if problem is None else UserProblems(plan, problem, matrices or {})
        self._n_channels = self.layout.n_channels
        self._n_outputs = len(self.layout.nodes) * len(plan.assignments)
        self._links = Links(plan.graph)
        self._follower = TalkerFollower(plan, choose_mask(mask, None)) if locate else None
        self._strength = 1.0
        self.reset()

    @property
    def lookahead(self) -> int:
        """The most samples by which an output runs ahead of the input that it depends on."""
        return self._plan.lookahead

    @property
    def frame_samples(self) -> int:
        """N: the samples between two DANSF updates."""
        return self._plan.hops_per_update * self._plan.framing.hop

    def reset(self) -> None:
        """Forget everything heard, as if just made."""
        plan = self._plan
        if self._follower:
            self._follower.reset()
        self._driver = HopDriver(
            plan, range(len(self.layout.nodes)), self._make_mask, self._problems
        )
        devices = self._driver.devices
        self._exchange = AudioExchange(plan, self._links, [device.audio for device in devices])
        self._side_exchange = SideExchange(plan, self._links)
        self._impaired = ImpairedSideData(plan, plan.impairment) if plan.impairment else None
        self._report_exchange = ReportExchange(plan, self._links)
        self._matrix_exchange = MatrixExchange(plan, self._links)
        self._filters = [device.filters for device in devices]
        self._links.reset()
        self._clock = self._adapted = self._hops = self._skipped = self._updating = 0
        self._flushed = False
        self.set_strength(self._strength)

    def process(self, block: ArrayLike) -> NDArray[np.float32]:
        """The next output, (samples, nodes), aligned with the input.

        The first `lookahead` samples of a stream return nothing, and `flush` makes up for them.
        """
        samples = checked_block(block, self._n_channels)
        if self._flushed:
            self.reset()
        withheld = max(self.lookahead - self._clock, 0)
        return self._run(samples, adapting=True)[withheld:]

    def flush(self) -> NDArray[np.float32]:
        """The rest of the output. The next block starts a new stream."""
        n = 0 if self._flushed else self.lookahead
        if not n:
            return np.zeros((0, self._n_outputs), np.float32)
        out = self.process(np.zeros((n, self._n_channels), np.float32))
        self._flushed = True
        return out

    def filter(self, block: ArrayLike) -> NDArray[np.float32]:
        """The audio half of `process`: as many samples as given, `lookahead` late."""
        return self._run(checked_block(block, self._n_channels), adapting=False)

    def adapt(self) -> bool:
        """The control half, for a thread beside `filter`: one hop. False if none is waiting."""
        plan, hop = self._plan, self._plan.framing.hop
        waiting = (self._clock - self._adapted) // hop
        if not waiting:
            return False
        skipped = waiting - 1 if (waiting - 1) * hop > MAX_BACKLOG_S * self.sample_rate else 0
        self._skipped += skipped
        self._adapted += (skipped + 1) * hop
        self._hops += 1

        devices = self._driver.devices
        if self._follower and self._follower.step(devices, self._adapted):
            self._side_exchange = SideExchange(plan, self._links)
        updating = plan.updating_node(self._hops)
        if updating is not None:
            self._updating = updating
        reports = partial(self._report_exchange.step, clock=self._adapted)
        self._driver.step(
            self._adapted, self._exchange_side_data, updating, exchange_reports=reports
        )
        if updating is not None and self._problems and self._problems.matrices:
            self._matrix_exchange.step(devices, updating)
        self._filters = [device.filters for device in devices]
        return True

    def set_strength(self, strength: float) -> None:
        """From 0, no noise reduction, to 1, all that the settings ask for."""
        if math.isnan(strength):
            raise UserError("the strength is not a number: give one from 0 to 1")
        self._strength = min(max(strength, 0.0), 1.0)
        for output in self._driver.outputs:
            output.gain.strength = self._strength

    def talkers(self) -> tuple[Talker, ...]:
        """The talkers heard so far, by number. Any thread may call it."""
        return self._located().talkers

    def keep(self, number: int | None) -> None:
        """Keep only this talker, and follow them. None returns to the settings' target.

        Any thread may call it. It takes effect with the next hop of adaptation.
        """
        self._located().keep(number)

    @property
    def kept(self) -> int | None:
        """The number of the talker that `keep` chose."""
        return self._follower.kept if self._follower else None

    def status(self) -> Status:
        outputs = self._driver.outputs
        return Status(
            presence=tuple(output.presence for output in outputs),
            updating_node=self._updating,
            reduction_db=tuple(output.reduction_db for output in outputs),
            skipped_hops=self._skipped,
        )

    def turns(self) -> list[Turn]:
        """Who has spoken when since the stream began. Empty unless the target is nearest."""
        return joined([turn for output in self._driver.outputs for turn in output.turns()])

    def notes(self) -> list[str]:
        """For the report: warnings on all that has been heard since the stream began."""
        return write_notes(self._plan, self._outages(), self.turns(), self._clock)

    def _outages(self) -> list[Outage]:
        return [outage for device in self._driver.devices for outage in device.outages()]

    def traffic(self) -> list[LinkTraffic]:
        """What each link has carried since the stream began."""
        counts, plan, traffic = self._links.counts(), self._plan, []
        for link in sorted(plan.routes):
            audio, coded, side, matrices = (
                counts.get((*link, kind), 0) for kind in ("audio", "coded", "side", "matrices")
            )
            reports = counts.get((*link, "reports"), 0)
            bits = _FLOAT_BITS * (audio + matrices) + plan.side_format.bits * side
            bits += 8 * (coded + reports)
            if coded:
                coder = plan.coders[link]
                audio = coded // coder.n_bytes * math.prod(coder.shape)
            kbps = bits * self.sample_rate / max(self._clock, 1) / 1000
            microphones = sum(len(self.layout.nodes[k]) for k in origins(plan.routes, link))
            traffic.append(
                LinkTraffic(
                    *link,
                    streams=plan.widths[link],
                    audio_numbers=audio,
                    side_numbers=side + matrices + reports,
                    raw_numbers=self._clock * microphones,
                    kbps=kbps,
                )
            )
        return traffic

    def _exchange_side_data(self, side_infos: Sequence[SideInfo]) -> Sequence[Heard]:
        sent = self._side_exchange.step(side_infos)
        return self._impaired.carry(sent, self._adapted) if self._impaired else sent

    def _make_plan(self, audiogram: Audiogram | None) -> Plan:
        return Plan(self.sample_rate, self.layout, self.settings, audiogram=audiogram)

    def _located(self) -> TalkerFollower:
        if self._follower is None:
            raise UserError("talkers are not being located: make the Enhancer with locate=True")
        return self._follower

    def _run(self, samples: NDArray[np.float32], *, adapting: bool) -> NDArray[np.float32]:
        plan, done = self._plan, 0
        # The FIR filters take longer pieces, which saves the audio thread some calls.
        most = plan.framing.hop if adapting else plan.framing.length // 2
        out = np.empty((len(samples), self._n_outputs), np.float32)
        while done < len(samples):
            piece = samples[done : done + most - self._clock % most]
            filtered = self._exchange.step(self._filters, piece)
            out[done : done + len(piece)] = filtered
            done += len(piece)
            self._clock += len(piece)
            if adapting:
                self.adapt()
        return out


def checked_block(block: ArrayLike, n_channels: int) -> NDArray[np.float32]:
    """A block of (samples, channels) as floats, or a UserError."""
    samples = np.asarray(block)
    if samples.ndim != 2 or samples.shape[1] < n_channels:
        raise UserError(
            f"a block has shape {samples.shape}, but the nodes use channel {n_channels}: "
            f"give (samples, channels) with at least {n_channels} channels"
        )
    if samples.dtype.kind == "i":  # as sounddevice and soundfile give them
        samples = samples / -float(np.iinfo(samples.dtype).min)
    # Writable and contiguous, so that one compiled form serves every caller.
    return np.require(samples, np.float32, ["C", "W"])
