"""One node's process: its source, its sockets and the wall clock around a `Station`."""

import math
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

from dansf_audio.errors import UserError
from dansf_audio.io.atomic import refuse_existing
from dansf_audio.io.health import ChannelHealth
from dansf_audio.io.priority import CONTROL, ORDINARY, set_thread_priority
from dansf_audio.layout import Layout
from dansf_audio.network.description import Network
from dansf_audio.network.impairment import Impairer
from dansf_audio.network.keys import load_keys
from dansf_audio.network.messages import NEVER
from dansf_audio.network.node import Outbox, Station
from dansf_audio.network.pacing import FilePacer
from dansf_audio.network.report import describe_event, describe_station
from dansf_audio.network.sinks import Recording, Speaker
from dansf_audio.network.sources import DeviceSource, FileSource
from dansf_audio.network.transport import Transport
from dansf_audio.network.warmup import rehearse
from dansf_audio.realtime.adaptation import responsive_interpreter
from dansf_audio.reports.report import write_report

REDIAL_S = 2.0
_GREET_S = 0.05
_LONGEST_SPURT_S = 0.1


@dataclass(frozen=True)
class Options:
    """seconds: the most of the source to use; wait_s: see `FilePacer`"""

    folder: Path
    overwrite: bool
    seconds: float | None
    wait_s: float
    began: float = field(default_factory=time.time)

    def results(self, name: str) -> list[Path]:
        return [self.folder / f"{name}.wav", self.folder / f"{name}.json"]

    def fresh_reports(self, names: Iterable[str]) -> list[Path]:
        """A node that is stopped before its first sample leaves an earlier run's files alone."""
        paths = (self.results(name)[1] for name in names)
        return [path for path in paths if path.exists() and path.stat().st_mtime >= self.began]


class NodeRun:
    """Making one checks all that can be checked without starting. tell: gets lines for the user"""

    def __init__(
        self, network: Network, index: int, options: Options, tell: Callable[[str], None]
    ) -> None:
        self._network, self._index, self._options, self._tell = network, index, options, tell
        self._member = member = network.members[index]
        rate, neighbours = network.sample_rate, sorted(network.plan().graph[index])
        self._keys = load_keys(network, index, neighbours)
        self._source = FileSource(member, rate) if member.file else DeviceSource(member, rate)
        self._speaker = Speaker(member.play, rate) if member.play else None
        self._wav, self._json = options.results(member.name)
        sources = [each.file.resolve() for each in network.members if each.file]
        if self._wav.resolve() in sources:
            raise UserError(f"{self._wav} is a node's source: choose another --out")
        refuse_existing([self._wav, self._json], overwrite=options.overwrite)
        self._health = ChannelHealth(rate, Layout([range(len(member.channels))], [member.name]))
        self._recording: Recording | None = None
        self._pacer: FilePacer | None = None
        self._first = self._told = 0
        self._busy_s = 0.0

    def run(self) -> None:
        """Until the source ends, or an interrupt. Either way the output and report are written."""
        network, source = self._network, self._source
        try:
            self._options.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = f"cannot write {self._options.folder} ({error.strerror})"
            raise UserError(f"{cause}: choose another --out") from None
        rehearse(network, self._index)
        source.read(0, 1)  # loads the resampler, if there is one
        self._station = station = Station(network, self._index, secrets.randbits(32))
        self._impairer = Impairer(network.impairment, self._index)
        self._streams = [
            each.stream
            for each in (source, self._speaker)
            if isinstance(each, DeviceSource | Speaker)
        ]
        with ExitStack() as stack:
            stack.enter_context(responsive_interpreter())
            self._prioritise(behind=False)
            self._transport = Transport(network, self._index, station.peers, self._keys)
            stack.enter_context(closing(self._transport))
            for stream in self._streams:
                stack.enter_context(closing(stream)).start()
            stack.callback(self._finish)
            self._tell(f"listening at {self._member.address}{', with keys' * bool(self._keys)}")
            self._loop()

    def _loop(self) -> None:
        station, now = self._station, time.perf_counter()
        if station.recorded:
            self._pacer = FilePacer(station, now, self._options.wait_s)
        self._spoke_at, self._linked_at = -math.inf, dict.fromkeys(station.peers, now)
        wait_s, waited_at = 0.0, now
        while (
            length := self._length()
        ) is None or station.position < length + station.plan.lookahead:
            for data, sender in self._transport.receive(min(wait_s, _GREET_S)):
                self._impairer.put(data, time.perf_counter(), sender)
            now = time.perf_counter()
            for arrival in self._impairer.due(now):
                station.deliver(*arrival)
            wait_s = self._wait_s(now)
            waited_at = now if wait_s > 0 else waited_at
            self._prioritise(behind=now - waited_at > _LONGEST_SPURT_S)
            if wait_s <= 0:
                self._process(now)
            elif now - self._spoke_at >= _GREET_S:
                self._send(station.greet(now), now)
            for stream in self._streams:
                stream.check()

    def _prioritise(self, *, behind: bool) -> None:
        """Real-time only for a sound device, and not while that would take a whole core."""
        set_thread_priority(CONTROL if self._streams and not behind else ORDINARY)

    def _length(self) -> int | None:
        seconds = self._options.seconds
        limits = self._source.length, seconds and round(seconds * self._network.sample_rate)
        return min((int(limit) for limit in limits if limit is not None), default=None)

    def _wait_s(self, now: float) -> float:
        station, source = self._station, self._source
        if isinstance(source, FileSource):
            due = self._pacer.due(now) if self._pacer else None
            return math.inf if due is None else due - now
        if source.origin is not None:
            if station.origin is None:
                station.begin(source.origin)
            station.origin = source.origin
        return source.wait_s(station.position + station.hop, now)

    def _process(self, now: float) -> None:
        station = self._station
        assert station.origin is not None
        if self._recording is None:
            self._first = station.position
            for path in (self._json, self._wav) if self._options.overwrite else ():
                path.unlink(missing_ok=True)
            first = station.position - station.plan.lookahead
            self._recording = Recording(self._wav, station.rate, first)
        block = self._source.read(station.position, station.hop)
        output, outbox = station.process(block, now)
        self._send(outbox, now)
        if self._speaker:
            self._speaker.add(output, station.origin + station.position / station.rate)
        self._recording.add(output, self._length())
        self._health.observe(block)
        self._busy_s += time.perf_counter() - now
        for event in station.events[self._told :]:
            self._tell(describe_event(station, event))
        self._told = len(station.events)

    def _send(self, outbox: Outbox, now: float) -> None:
        self._spoke_at = now
        for neighbour, data in outbox:
            self._transport.send(neighbour, data)
            peer = self._station.peers[neighbour]
            # Its own news of us tells whether our messages get through.
            age_ms = peer.newest.ages_ms[self._index] if peer.newest else NEVER
            news_at = peer.heard_at - age_ms / 1000
            if now - max(news_at, self._linked_at[neighbour]) > REDIAL_S:
                self._transport.dial(neighbour)
                self._linked_at[neighbour] = now

    def _finish(self) -> None:
        if self._recording is None:
            return
        self._recording.close()
        station, rate = self._station, self._network.sample_rate
        report = describe_station(self._network, station, self._transport)
        warnings = [*self._source.warnings, *self._health.warnings(), *report.pop("warnings")]
        if self._first:
            warnings.append(
                f"joined at {self._first / rate:.1f} s: the output is silent until then"
            )
        if self._speaker and (dropouts := self._speaker.bridge.dropouts):
            warnings.append(f"the output device ran dry {dropouts} times")
        load = self._busy_s * rate / max(station.position - self._first, 1)
        report |= {
            "frames": self._recording.frames,
            "duration_s": self._recording.frames / rate,
            "joined_at_s": self._first / rate,
            "held_s": round(self._pacer.held_s, 3) if self._pacer else 0.0,
            "real_time_factor": round(load, 3),
            "warnings": warnings,
        }
        write_report(self._json, report)
        for line in warnings:
            self._tell(f"warning: {line}")
