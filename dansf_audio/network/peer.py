"""What a node knows of one neighbour: its messages, its clock, and whether it is usable."""

import math
from collections import Counter, deque
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dansf_audio.clocks.tracker import TRACK_S, ClockTracker
from dansf_audio.dsp.resampler import Resampler
from dansf_audio.dsp.ring import Ring
from dansf_audio.enhancer.links.ear_reports import Report
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.network.messages import Codec, Message, Payload
from dansf_audio.network.routing import NetworkPlan

TIMEOUT_S = 0.5
# Two files are assumed to start together for this long, until their audio confirms it.
ASSUME_IN_STEP_S = 6.0
TRANSIT_WINDOW_S = 0.25
# A peer is used once the smoothed share of its samples that come in time passes the upper
# threshold, and until that falls below the lower one.
_ON_TIME_SMOOTHING_S, _USE_ABOVE, _DROP_BELOW = 0.3, 0.7, 0.25
# Each return disturbs the statistics, so a peer that fails again within this time backs off.
STABLE_S = 4.0
_HALF_TAPS = 24


class Peer:
    """Positions are samples on this node's clock, and times are seconds on any steady clock.

    counts: of messages by outcome; see docs/network.md
    usable: whether its streams come in time and are aligned
    """

    def __init__(
        self, plan: NetworkPlan, index: int, own: int, *, from_file: bool, align: bool
    ) -> None:
        self.incoming, self.outgoing = Codec(plan, index, own), Codec(plan, own, index)
        self.counts: Counter[str] = Counter()
        self.heard_at = self._payload_at = -math.inf
        self.newest: Message | None = None
        self._rate, self._hop = plan.framing.sample_rate, plan.framing.hop
        self._n_streams, self._from_file, self._align = plan.widths[index, own], from_file, align
        self._resampler = Resampler(half_taps=_HALF_TAPS)
        self._transits: deque[float] = deque(
            maxlen=round(TRANSIT_WINDOW_S * self._rate / self._hop)
        )
        self._reset(None)

    @property
    def transit(self) -> int | None:
        """Samples from capture at the peer to arrival here, for the quickest recent message."""
        aligned = self.clock.found or not self._align
        measured = len(self._transits) == self._transits.maxlen
        return round(min(self._transits)) if aligned and measured else None

    def accept(self, message: Message, now: float, position: float | None) -> bool:
        """Store a message, or drop it and return False. `position` is None before the start."""
        newest, timed_out = self.newest, now - self.heard_at > TIMEOUT_S
        if newest is None or message.session != newest.session:
            if not timed_out:  # a replay, or a second process of the same name
                return self._drop("repeated")
            self._reset(0.0 if self._from_file and message.from_file else None)
            newest = None
        elif message.payload and self._last_hop is not None:
            span = TRACK_S * self._rate / self._hop / 2
            if message.hop in self._side_infos:
                return self._drop("repeated")
            if abs(message.hop - self._last_hop) > span and now - self._payload_at <= TIMEOUT_S:
                return self._drop("late" if message.hop < self._last_hop else "malformed")
            if message.hop < self._last_hop - span:
                self._reset(None)
        self.heard_at = now
        if newest is None or timed_out or message.hop >= newest.hop:
            self.newest = message
        if message.payload:
            self._payload_at = now
            self._store(message.hop, message.payload)
            if position is not None:
                self._measure_transit(message.hop * self._hop + message.send_delay, position)
        return True

    def assume_in_step(self) -> None:
        """Use the peer from the first sample, as a file that starts with this node's."""
        self.clock = ClockTracker(self._rate, 0)
        self.usable, self._on_time = True, 1.0

    def track_clock(self, reference: Ring) -> None:
        """Update the clock estimate against this node's reference microphone."""
        if (
            self._align
            and self._last_hop is not None
            and self.clock.update(reference, self._buffer)
        ):
            self._on_time, self.usable, self._played = 0.0, False, -math.inf
            self.reset_transit()

    def reset_transit(self) -> None:
        """Measure the transit time afresh, because one of the two clocks has jumped."""
        self._transits.clear()

    def play_out(self, start: int, count: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """`read` the samples that are due, and update `usable` by how many have come."""
        streams, weights = self.read(start, count)
        self._played = self.clock.peer_index(start + count) if self.clock.known else -math.inf
        self._update_usable(float(weights.sum()) / count, count / self._rate)
        return streams, weights

    def read(self, start: int, count: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The streams on this node's clock, (streams, count), and their weights, (count,).

        A weight is 1 where all has arrived. Both fade to zero around missing samples.
        """
        reach, position = self._resampler.reach, self.clock.peer_index(start)
        first = math.floor(position) - reach
        arrived = self._buffer.read(first, first + count + 2 * reach + 2)[:, -1]
        weights = np.full(count, self.clock.known, np.float32)
        if not arrived.all():
            means = np.convolve(arrived, np.full(2 * reach, 0.5 / reach, np.float32), "valid")
            weights *= (2 * means[1 : count + 1] - 1).clip(0, 1)
        step = 1 + self.clock.drift
        streams = self._resampler.read_ring(self._buffer, position, step, count, slice(-1))
        return np.ascontiguousarray(streams.T * weights), weights

    def side_info(self, position: int) -> tuple[SideInfo, Report] | None:
        """The peer's side information and reports for the hop that ends nearest to `position`."""
        return self._side_infos.get(round(self.clock.peer_index(position) / self._hop))

    def drop_reason(self, now: float) -> Literal["gone", "unaligned", "late"]:
        """Why the peer is not in use."""
        if now - self.heard_at > TIMEOUT_S / 2:
            return "gone"
        return "late" if self._aligned else "unaligned"

    @property
    def _aligned(self) -> bool:
        assumed = self.clock.known and (not self._align or self._age_s < ASSUME_IN_STEP_S)
        return self.clock.found or assumed

    def _reset(self, offset_guess: float | None) -> None:
        self.clock = ClockTracker(self._rate, offset_guess)
        self.usable = False
        # The jitter buffer, by the peer's sample index. Its last column is 1 where one has come.
        self._buffer = Ring(round(TRACK_S * self._rate), self._n_streams + 1)
        self._side_infos: dict[int, tuple[SideInfo, Report]] = {}
        self._first_hop = 0
        self._last_hop: int | None = None
        self._played, self._on_time, self._age_s = -math.inf, 0.0, 0.0
        self._good_s, self._backoff_s = STABLE_S, 0.0
        self.reset_transit()

    def _drop(self, reason: str) -> bool:
        self.counts[reason] += 1
        return False

    def _store(self, hop: int, payload: Payload) -> None:
        if self._last_hop is None:
            self._last_hop = self._first_hop = hop - 1
        # A skipped message counts as lost until it arrives.
        skipped = hop - self._last_hop - 1
        self.counts["lost"] += skipped if skipped >= 0 else -(hop > self._first_hop)
        self._last_hop = max(self._last_hop, hop)
        start = (hop - 1) * self._hop - payload.lag
        # A late message is never played, but clock estimation still uses it.
        self.counts["late" if start < self._played else "received"] += 1
        self._buffer.write_at(start, np.vstack([payload.streams, np.ones(self._hop)]).T)
        self._side_infos[hop] = payload.side_info, payload.reports
        if len(self._side_infos) > TRACK_S * self._rate / self._hop:
            del self._side_infos[next(iter(self._side_infos))]

    def _measure_transit(self, sent: int, position: float) -> None:
        if not self.clock.known and not self._align:
            self.clock = ClockTracker(self._rate, round(sent - position))
        if self.clock.known:
            self._transits.append(self.clock.peer_index(position) - sent)

    def _update_usable(self, share: float, seconds: float) -> None:
        self._age_s += seconds * (self._last_hop is not None)
        self._on_time += (share - self._on_time) * seconds / _ON_TIME_SMOOTHING_S
        good = self._aligned and self._on_time > (_DROP_BELOW if self.usable else _USE_ABOVE)
        if self.usable and not good:
            unstable = self._good_s < self._backoff_s + STABLE_S
            self._backoff_s = min(2 * self._backoff_s or 1, STABLE_S) if unstable else 0.0
        self._good_s = self._good_s + seconds if good else 0.0
        self.usable = good and (self.usable or self._good_s > self._backoff_s)
