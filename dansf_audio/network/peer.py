"""What a node knows of one neighbour: its messages, its clock, and whether it is of any use."""

import math
from collections import Counter, deque
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dansf_audio.clocks.tracker import TRACK_S, ClockTracker, Track
from dansf_audio.dsp.resampler import Resampler
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.plan import Plan
from dansf_audio.network.buffer import JitterBuffer
from dansf_audio.network.messages import Codec, Message

GONE_S = 0.5
# Two files are taken to start together for this long, while the sound has yet to confirm it.
TRUST_S = 6.0
TRANSIT_WINDOW_S = 0.25
# The share of the last moments' samples that came in time decides whether a peer is used.
_HEALTH_S, _GOOD, _BAD = 0.3, 0.7, 0.25
# Each return costs the statistics, so a peer that fails again within this must wait longer.
_STEADY_S = 4.0
_HALF_TAPS = 24


class Peer:
    """Positions are samples on this node's clock, and times are seconds on any steady one.

    counts: of messages; see docs/network.md
    usable: whether its streams come in time, and can be placed
    """

    def __init__(self, plan: Plan, index: int, own: int, *, recorded: bool, align: bool) -> None:
        self.incoming, self.outgoing = Codec(plan, index, own), Codec(plan, own, index)
        self.counts: Counter[str] = Counter()
        self.heard_at = -math.inf
        self.newest: Message | None = None
        self._rate, self._hop = plan.framing.sample_rate, plan.framing.hop
        self._width, self._recorded, self._align = plan.widths[index, own], recorded, align
        self._resampler = Resampler(half_taps=_HALF_TAPS)
        self._forget(None)

    @property
    def transit(self) -> int | None:
        """From a sound at the peer's microphones to its arrival here, for the quickest message."""
        sure = self.clock.found or not self._align
        measured = len(self._transits) == self._transits.maxlen
        return round(min(self._transits)) if sure and measured else None

    def accept(self, message: Message, now: float, position: float | None) -> bool:
        """False if it is dropped. position: None until this node has begun."""
        newest, silent = self.newest, now - self.heard_at > GONE_S
        if newest is None or message.session != newest.session:
            if not silent:  # a replay, or a second process of the same name
                return self._drop("repeated")
            self._forget(0.0 if self._recorded and message.recorded else None)
            newest = None
        elif message.streams is not None and self._top is not None:
            span = TRACK_S * self._rate / self._hop / 2
            if message.hop in self._side_infos:
                return self._drop("repeated")
            if abs(message.hop - self._top) > span and not silent:
                return self._drop("late" if message.hop < self._top else "malformed")
            if message.hop < self._top - span:
                self._forget(None)
        self.heard_at = now
        if newest is None or silent or message.hop >= newest.hop:
            self.newest = message
        if message.streams is not None and message.side_info is not None:
            self._store(message, message.streams, message.side_info)
            if position is not None:
                self._time(message.hop * self._hop + message.behind, position)
        return True

    def assume(self, offset: int) -> None:
        """Use it from the first sample, as a file that begins with this node's."""
        self.clock = ClockTracker(self._rate, offset)
        self.usable, self._health = True, 1.0

    def follow(self, own: Track) -> None:
        """Look at the clocks again."""
        if self._align and self._top is not None and self.clock.update(own, self._buffer):
            self._health, self.usable, self._played = 0.0, False, -math.inf
            self._transits.clear()

    def take(self, start: int, count: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """`read` the samples whose time has come, and judge the peer by them."""
        streams, there = self.read(start, count)
        self._played = self.clock.place(start + count) if self.clock.known else -math.inf
        self._judge(float(there.sum()) / count, count / self._rate)
        return streams, there

    def read(self, start: int, count: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The streams, (streams, count), and (count,) how far each sample is there, from 0 to 1.

        Both fade to zero around whatever is missing.
        """
        reach, step = self._resampler.reach, 1 + self.clock.drift
        place = self.clock.place(start)
        first = math.floor(place) - reach
        window = self._buffer.read(first, first + count + 2 * reach + 2)
        there = np.ones(count, np.float32)
        if not (self.clock.known and window[:, -1].all()):
            means = np.convolve(window[:, -1], np.full(2 * reach, 0.5 / reach, np.float32), "valid")
            there = (2 * means[1 : count + 1] - 1).clip(0, 1) * np.float32(self.clock.known)
        if step == 1 and place == first + reach:
            streams = window[reach : reach + count, :-1]
        else:
            streams = self._resampler.read(window, place - first, step, count)[:, :-1]
        return np.ascontiguousarray(streams.T * there), there

    def side_info(self, position: int) -> SideInfo | None:
        """Its side data for the hop that ends nearest to `position`."""
        return self._side_infos.get(round(self.clock.place(position) / self._hop))

    def excuse(self, now: float) -> Literal["gone", "unaligned", "late"]:
        """Why it is not in use."""
        if now - self.heard_at > GONE_S / 2:
            return "gone"
        return "late" if self._placed else "unaligned"

    @property
    def _placed(self) -> bool:
        trusted = self.clock.known and (not self._align or self._age_s < TRUST_S)
        return self.clock.found or trusted

    def retime(self) -> None:
        """This node's clock has been held, so transit times start afresh."""
        self._transits.clear()

    def _forget(self, guess: float | None) -> None:
        self.clock = ClockTracker(self._rate, guess)
        self.usable = False
        self._buffer = JitterBuffer(round(TRACK_S * self._rate), self._width)
        self._side_infos: dict[int, SideInfo] = {}
        self._top: int | None = None
        self._bottom = 0
        self._transits: deque[float] = deque(
            maxlen=round(TRANSIT_WINDOW_S * self._rate / self._hop)
        )
        self._played, self._health, self._age_s = -math.inf, 0.0, 0.0
        self._fit_s, self._probation_s = _STEADY_S, 0.0

    def _drop(self, reason: str) -> bool:
        self.counts[reason] += 1
        return False

    def _store(self, message: Message, streams: NDArray[np.float32], side_info: SideInfo) -> None:
        if self._top is None:
            self._top = self._bottom = message.hop - 1
        # What was skipped counts as lost until it turns up.
        skipped = message.hop - self._top - 1
        self.counts["lost"] += skipped if skipped >= 0 else -(message.hop > self._bottom)
        self._top = max(self._top, message.hop)
        start = (message.hop - 1) * self._hop - message.lag
        # A late message is never played, but it still tells the time.
        self.counts["late" if start < self._played else "received"] += 1
        self._buffer.put(start, streams)
        self._side_infos[message.hop] = side_info
        if len(self._side_infos) > TRACK_S * self._rate / self._hop:
            del self._side_infos[next(iter(self._side_infos))]

    def _time(self, sent: int, position: float) -> None:
        if not self.clock.known and not self._align:
            self.clock = ClockTracker(self._rate, round(sent - position))
        if self.clock.known:
            self._transits.append(self.clock.place(position) - sent)

    def _judge(self, share: float, seconds: float) -> None:
        self._age_s += seconds * (self._top is not None)
        self._health += (share - self._health) * seconds / _HEALTH_S
        fit = self._placed and self._health > (_BAD if self.usable else _GOOD)
        if self.usable and not fit:
            soon = self._fit_s < self._probation_s + _STEADY_S
            self._probation_s = min(2 * self._probation_s or 1, _STEADY_S) if soon else 0.0
        self._fit_s = self._fit_s + seconds if fit else 0.0
        self.usable = fit and (self.usable or self._fit_s > self._probation_s)
