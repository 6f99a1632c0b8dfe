"""One node's process: the source, sockets, recording and wall clock around a `NetworkNode`."""

import math
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dansf_audio.dsp.ring import Ring
from dansf_audio.errors import UserError
from dansf_audio.io.atomic import atomic_write, refuse_existing
from dansf_audio.io.audio_files import AudioFile
from dansf_audio.io.device_streams import AliasGuard, DeviceStream
from dansf_audio.io.devices import Device, find_device
from dansf_audio.io.health import ChannelHealth
from dansf_audio.io.priority import CONTROL, ORDINARY, set_thread_priority
from dansf_audio.layout import Layout
from dansf_audio.network.config import NetworkConfig, NodeConfig
from dansf_audio.network.impairment import ImpairedLink
from dansf_audio.network.keys import load_keys
from dansf_audio.network.node import NetworkNode, Outbox, warm_up_node
from dansf_audio.network.pacing import FilePacer
from dansf_audio.network.report import describe_event, describe_node
from dansf_audio.network.transport import Transport
from dansf_audio.realtime.playback import Playback, output_port
from dansf_audio.realtime.recording import BUFFER_S, Recording, Track, check_outputs
from dansf_audio.realtime.sources import DeviceSource, FileSource
from dansf_audio.realtime.threads import MAX_BUSY_S, realtime_interpreter
from dansf_audio.reports.report import read_report, write_report
from dansf_audio.reports.turns import describe_turns, write_rttm

RECONNECT_S = 2.0
_HEARTBEAT_S = 0.05
_ALIAS_CHECK_S = 0.25


@dataclass(frozen=True)
class NodeOptions:
    """The command's options. `seconds` limits the source, and `wait_s` is `FilePacer`'s."""

    folder: Path
    overwrite: bool
    seconds: float | None
    wait_s: float
    began: float = field(default_factory=time.time)

    def results(self, name: str) -> list[Path]:
        return [self.folder / f"{name}.{suffix}" for suffix in ("wav", "json", "rttm")]

    def fresh_reports(self, names: Iterable[str]) -> list[Path]:
        """This run's reports. A node that never started leaves an earlier run's in place."""
        paths = (self.results(name)[1] for name in names)
        return [path for path in paths if path.exists() and path.stat().st_mtime >= self.began]


class NodeRunner:
    """The constructor checks all that it can without starting. `log` gets lines for the user."""

    def __init__(
        self, network: NetworkConfig, index: int, options: NodeOptions, log: Callable[[str], None]
    ) -> None:
        self._index, self._options, self._log = index, options, log
        config, feedback = network.nodes[index], network.settings.feedback
        self._rate = rate = network.sample_rate
        self._keys = load_keys(network, index, sorted(network.plan().graph[index]))
        microphones = find_device(config.device, "input") if config.device else None
        output = find_device(config.play, "output") if config.play else None
        if config.playback is None and microphones and not (feedback and output):
            config = replace(config, playback=_preset_playback(config, microphones))
        nodes = [*network.nodes[:index], config, *network.nodes[index + 1 :]]
        self._config, self._network = config, replace(network, nodes=nodes)
        self._loops_back = feedback and not config.playback
        self._source = source = _open_source(config, microphones, rate)
        self._device_warnings = [
            *(microphones.alias_warnings("input", "device") if microphones else ()),
            *(output.alias_warnings("output", "the key play") if output else ()),
        ]
        self._alias_guard = AliasGuard(output, "the key play")
        self._streams = [source.stream] if isinstance(source, DeviceSource) else []
        self._playback: Playback | None = None
        if output:
            port, device_rate = output_port(output, rate)
            self._playback = playback = Playback(rate, 1, device_rate, feedback=feedback)
            self._streams.append(DeviceStream(playback.on_output, device_rate, sink=port))
        self._wav, self._json, self._rttm = options.results(config.name)
        self._has_turns = network.settings.has_turns
        had_turns = "turns" in read_report(options.folder, self._json.name)
        results = [self._wav, self._json, *[self._rttm] * (self._has_turns or had_turns)]
        self._stale = results[::-1] * options.overwrite
        check_outputs(options.folder, results, (node.file for node in network.nodes if node.file))
        refuse_existing(results, overwrite=options.overwrite)
        self._health = ChannelHealth(rate, Layout([range(len(config.channels))], [config.name]))
        self._output = Ring(BUFFER_S * rate, 1)
        self._recording: Recording | None = None
        self._pacer: FilePacer | None = None
        self._first = self._events_logged = 0
        self._busy_s = 0.0

    def run(self) -> None:
        """Run until the source ends or an interrupt comes. Either way, the files are written."""
        for line in self._device_warnings:
            self._log(f"warning: {line}")
        warm_up_node(self._network, self._index)
        self._node = node = NetworkNode(self._network, self._index, secrets.randbits(32))
        with ExitStack() as stack:
            stack.enter_context(realtime_interpreter())
            self._set_priority(behind=False)
            self._transport = Transport(
                self._network, self._index, node.peers, self._keys, node.message_size
            )
            stack.enter_context(closing(self._transport))
            for stream in self._streams:
                stack.enter_context(closing(stream)).start()
            stack.callback(self._finish)
            self._log(f"listening at {self._config.address}{', with keys' * bool(self._keys)}")
            self._loop()

    def _loop(self) -> None:
        node, now = self._node, time.perf_counter()
        inbox = ImpairedLink(self._network.impairment, self._index)
        if node.from_file:
            self._pacer = FilePacer(node, now, self._options.wait_s)
        self._sent_at, self._connected_at = -math.inf, dict.fromkeys(node.peers, now)
        wait_s, idle_at, guarded_at = 0.0, now, now
        while node.position < self._length() + node.plan.lookahead:
            for data, sender in self._transport.receive(min(wait_s, _HEARTBEAT_S)):
                inbox.put(data, time.perf_counter(), sender)
            now = time.perf_counter()
            for arrival in inbox.due(now):
                node.deliver(*arrival)
            wait_s = self._wait_s(now)
            idle_at = now if wait_s > 0 else idle_at
            self._set_priority(behind=now - idle_at > MAX_BUSY_S)
            if wait_s <= 0:
                self._process(now)
            elif now - self._sent_at >= _HEARTBEAT_S:
                self._send(node.heartbeat(now), now)
            for stream in self._streams:
                stream.check()
            if now - guarded_at >= _ALIAS_CHECK_S:
                guarded_at = now
                self._alias_guard.check()

    def _set_priority(self, *, behind: bool) -> None:
        """Real-time only with a sound device, and not while that would take a whole core."""
        set_thread_priority(CONTROL if self._streams and not behind else ORDINARY)

    def _length(self) -> float:
        """The number of samples to process: infinite until the end is known."""
        seconds = self._options.seconds
        limits = self._source.length, seconds and round(seconds * self._rate)
        return min((limit for limit in limits if limit is not None), default=math.inf)

    def _ready(self) -> int:
        return int(min(max(self._output.written - self._node.plan.lookahead, 0), self._length()))

    def _wait_s(self, now: float) -> float:
        """The time until the next hop is complete."""
        node, source = self._node, self._source
        if isinstance(source, FileSource):
            due = self._pacer.due(now) if self._pacer else None
            return math.inf if due is None else due - now
        if source.start_time is not None:
            if node.start_time is None:
                node.begin(source.start_time)
            node.start_time = source.start_time
        return source.wait_s(node.position + node.hop, now)

    def _process(self, now: float) -> None:
        node, position = self._node, self._node.position
        assert node.start_time is not None
        if self._recording is None:
            self._first = position
            tracks = [Track(self._wav, self._output, [0], node.plan.lookahead)]
            self._recording = Recording(
                tracks, self._rate, self._ready, stale=self._stale, first=position
            )
            self._recording.start()
        if isinstance(self._source, FileSource):
            self._source.fill(position + node.hop)
        block = self._source.read(position, node.hop)
        if self._loops_back:
            silence = np.zeros((node.hop, 1), np.float32)
            played = self._playback.loopback(node.hop) if self._playback else silence
            block = np.concatenate((block, played), axis=1)
        output, outbox = node.process(block, now)
        self._send(outbox, now)
        if self._playback:  # the time of capture is steadier than the time of processing
            self._playback.send(output[:, None], node.start_time + node.position / self._rate)
        self._output.write_at(position, output[:, None])
        self._recording.check()
        self._health.observe(block[:, : len(self._config.channels)])
        self._busy_s += time.perf_counter() - now
        for event in node.events[self._events_logged :]:
            self._log(describe_event(node, event))
        self._events_logged = len(node.events)

    def _send(self, outbox: Outbox, now: float) -> None:
        self._sent_at = now
        working = self._node.membership.graph(now)[self._index]
        for neighbour, data in outbox:
            self._transport.send(neighbour, data)
            if neighbour in working:
                self._connected_at[neighbour] = now
            elif now - self._connected_at[neighbour] > RECONNECT_S:
                self._transport.connect(neighbour)
                self._connected_at[neighbour] = now

    def _finish(self) -> None:
        if (recording := self._recording) is None:
            return
        recording.close()
        if recording.opened:
            self._write_report(recording)
        recording.check()

    def _write_report(self, recording: Recording) -> None:
        node, rate = self._node, self._rate
        report = describe_node(self._network, node, self._transport)
        warnings = [*self._audio_warnings(), *recording.warnings, *report.pop("warnings")]
        report |= {
            "frames": recording.n_samples,
            "duration_s": recording.n_samples / rate,
            "joined_at_s": self._first / rate,
            "held_s": round(self._pacer.held_s, 3) if self._pacer else 0.0,
            "real_time_factor": round(self._busy_s * rate / max(node.position - self._first, 1), 3),
            "warnings": [*self._device_warnings, *warnings],
        }
        if self._has_turns:
            names = self._network.layout.names
            report["turns"] = describe_turns(node.turns(), names, report["duration_s"])
            with atomic_write(self._rttm, overwrite=True) as draft:
                write_rttm(draft, self._options.folder.name, report["turns"])
        write_report(self._json, report)
        for line in warnings:
            self._log(f"warning: {line}")

    def _audio_warnings(self) -> Iterable[str]:
        source, rate = self._source, self._rate
        if source.native_rate != rate:
            name = self._config.file or repr(self._config.device)
            yield f"{name} is at {source.native_rate} Hz: resampled to the network's {rate} Hz"
        if isinstance(source, FileSource):
            yield from source.reader.warnings
        elif source.stream.dropouts:
            yield f"the input dropped out {source.stream.dropouts} times"
        yield from self._health.warnings()
        if self._first:
            yield f"joined at {self._first / rate:.1f} s: the output is silent until then"
        if self._playback and (bridge := self._playback.bridge) and bridge.dropouts:
            yield f"the output device ran dry {bridge.dropouts} times"


def _preset_playback(config: NodeConfig, device: Device) -> list[int]:
    columns = [channel - 1 for channel in device.array.playback] if device.array else []
    return [k for k in columns if k < device.inputs and k not in config.channels]


def _open_source(
    config: NodeConfig, device: Device | None, sample_rate: int
) -> FileSource | DeviceSource:
    columns = [*config.channels, *(config.playback or ())]

    def check_channels(name: object, n_channels: int) -> None:
        if max(columns) >= n_channels:
            key = "channels" if max(columns) in config.channels else "playback"
            raise UserError(
                f"{name} has {n_channels} channel{'s' * (n_channels != 1)}, but {config.name} uses "
                f"channel {max(columns) + 1}: correct its {key}"
            )

    if config.file:
        reader = AudioFile(config.file)
        check_channels(config.file, reader.n_channels)
        return FileSource(reader, sample_rate, columns)
    assert device is not None  # a node has either a file or a device
    check_channels(repr(device.name), device.inputs)
    return DeviceSource(device, sample_rate, columns)
