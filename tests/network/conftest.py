"""Whole networks in one process, in simulated time."""

import json
from dataclasses import dataclass, field

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import fftconvolve

from dansf_audio.bundled import bundled_folder
from dansf_audio.network.config import load_network
from dansf_audio.network.impairment import ImpairedLink
from dansf_audio.network.node import NetworkNode
from dansf_audio.network.pacing import FilePacer

TICK_S = 0.004
RATE = 8000


def write_network(path, widths=(2, 2, 2, 2), *, source="file", settings=None, **keys):
    """Nodes a, b, c... whose sources are never opened."""
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
    lines += [
        f"settings.{k} = {json.dumps(v)}"
        for k, v in {"mask": "classic", "dereverb": False, **(settings or {})}.items()
    ]
    for name, width in zip("abcdefgh", widths, strict=False):
        lines += ["[[nodes]]", f'name = "{name}"', f'channels = "1-{width}"', f'{source} = "x"']
    path.write_text("\n".join(lines))
    return load_network(path)


@dataclass
class Running:
    node: NetworkNode
    pacer: FilePacer | None
    sent_at: float = -1.0


@dataclass
class Simulation:
    """signals: each node's (samples, microphones). A device's sample 0 is when it is started."""

    network: object
    signals: list
    now: float = 0.0
    nodes: dict = field(default_factory=dict)
    extra_delay_s: dict = field(default_factory=dict)  # per sender
    cut: set = field(default_factory=set)  # (sender, receiver) pairs that carry nothing

    def __post_init__(self):
        self.outputs = [np.zeros(len(signal), np.float32) for signal in self.signals]
        self.inboxes = [ImpairedLink(self.network.impairment, k) for k in range(len(self.signals))]
        self.sessions = 0

    def start(self, *indexes):
        for k in indexes or range(len(self.signals)):
            self.sessions += 1
            node = NetworkNode(self.network, k, self.sessions)
            self.nodes[k] = Running(node, FilePacer(node, self.now, 1) if node.from_file else None)
            if not node.from_file:
                node.begin(self.now)
        return self

    def kill(self, index):
        del self.nodes[index]

    def run(self, until_s):
        while self.now < until_s:
            self.now += TICK_S
            for k, inbox in enumerate(self.inboxes):
                arrivals = list(inbox.due(self.now))
                if k in self.nodes:
                    self._step(k, self.nodes[k], arrivals)
        return self

    def __getitem__(self, index):
        return self.nodes[index].node

    def _step(self, k, running, arrivals):
        node, signal, outbox = running.node, self.signals[k], []
        for arrival in arrivals:
            node.deliver(*arrival)
        while node.position < len(signal) + node.plan.lookahead:
            hop, start = node.hop, node.position
            if running.pacer:
                due, start = running.pacer.due(self.now), node.position
            else:
                due = node.start_time + (start + hop) / node.rate
            if due is None or due > self.now:
                if not outbox and self.now - running.sent_at > 0.05:
                    outbox = node.heartbeat(self.now)
                break
            block = signal[start : start + hop]
            output, sent = node.process(np.pad(block, ((0, hop - len(block)), (0, 0))), self.now)
            outbox += sent
            places = np.arange(start, start + hop) - node.plan.lookahead
            inside = (places >= 0) & (places < len(signal))
            self.outputs[k][places[inside]] = output[inside]
        for receiver, data in outbox:
            running.sent_at = self.now
            if (k, receiver) not in self.cut:
                self.inboxes[receiver].put(data, self.now + self.extra_delay_s.get(k, 0.001), None)


@pytest.fixture
def network(tmp_path):
    def make(*widths, sample_rate=RATE, **keys):
        path = tmp_path / "net.toml"
        return write_network(path, widths or (2, 2, 2), sample_rate=sample_rate, **keys)

    return make


@pytest.fixture
def simulation():
    return Simulation


@dataclass
class Room:
    """mixture, speech: (samples, 8), for four nodes of two microphones"""

    mixture: np.ndarray
    speech: np.ndarray

    def signals(self, count=3, seconds=6, clocks=()):
        """clocks: per node, how many seconds late it starts, and by how many ppm it is fast"""
        parts = [self.mixture[:, 2 * k : 2 * k + 2] for k in range(count)]
        for k, (start_s, ppm) in enumerate(clocks):
            parts[k] = soxr.resample(parts[k][round(start_s * RATE) :], 1e6, 1e6 + ppm, "VHQ")
        return [part[: seconds * RATE] for part in parts]

    def gain_db(self, output, start_s, stop_s):
        """By how much the first node's output is nearer to the speech than its microphone is."""
        span = slice(round(start_s * RATE), round(stop_s * RATE))
        before, after = (x[span] - self.speech[span, 0] for x in (self.mixture[:, 0], output))
        return 10 * np.log10((before @ before) / (after @ after))


@pytest.fixture(scope="session")
def room():
    """A talker and four noises, too many for one node's two microphones to cancel."""
    random, length = np.random.default_rng(1), 12 * RATE
    voice, rate = soundfile.read(bundled_folder("recordings") / "voice-1.flac")
    voice = np.pad(np.resize(soxr.resample(voice, rate, RATE), length), (RATE // 2, 0))[:length]

    def heard(source):
        responses = 0.15 * random.standard_normal((40, 8)) * np.exp(-np.arange(40) / 8)[:, None]
        responses[random.integers(0, 16, 8), np.arange(8)] += 1
        return fftconvolve(source[:, None], responses, axes=0)[:length]

    speech = heard(0.05 * voice / voice.std())
    noise = sum(heard(random.normal(0, 0.025, length)) for _ in range(4))
    mixture = speech + noise + random.normal(0, 0.001, noise.shape)
    return Room(mixture.astype(np.float32), speech.astype(np.float32))
