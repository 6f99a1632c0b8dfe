"""Watching the engine from outside the audio thread: levels, load, faulty channels and howls."""

import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.locating.tracking import Talker
from dansf_audio.enhancer.streaming import Status
from dansf_audio.io.health import DEAD_BELOW_NODE, LOUDEST, WINDOW_S, ChannelHealth
from dansf_audio.live.device_plan import DevicePlan
from dansf_audio.live.feedback import HowlDetector
from dansf_audio.live.mixer import PlaybackState

LEVEL_S = 0.1
SILENCE_DB = -120.0
CLIPPED = 0.99
_LOAD_S = 2.0
_GRACE_S = 1.5  # many devices begin with a moment of silence
_HOWL_WINDOW_S = 0.064


@dataclass(frozen=True)
class Reading:
    """A snapshot of a run. Levels are RMS in dB of full scale; loads are shares of real time.

    input_db, clipped: per input column
    output_db: per node
    talkers, kept: those located, and the number of the one that is kept
    """

    seconds: float
    input_db: list[float]
    clipped: list[bool]
    output_db: list[float]
    status: Status
    state: PlaybackState
    limiting: bool
    audio_load: float
    control_load: float
    dropouts: int
    algorithm_s: float
    buffer_s: float
    talkers: tuple[Talker, ...]
    kept: int | None


class Monitor:
    """Reads the engine's rings and counters from the main thread."""

    def __init__(self, devices: DevicePlan, *, locating: bool) -> None:
        self._devices, self._engine, self._locating = devices, devices.engine, locating
        enhancer = self._engine.enhancer
        self._rate, self._nodes = enhancer.sample_rate, enhancer.layout.nodes
        self._health, self._checked = ChannelHealth(self._rate, enhancer.layout), 0
        self._faults: dict[str, str] = {}
        self._howl = HowlDetector(shifted=enhancer.settings.feedback)
        self._busy = deque([(0.0, 0.0, 0.0)])

    @property
    def faults(self) -> list[str]:
        """The channels' faults, each as last described."""
        return list(self._faults.values())

    def read(self) -> Reading:
        engine, count = self._engine, round(LEVEL_S * self._rate)
        inputs, seconds = _finite(engine.inputs.newest(count)), engine.inputs.written / self._rate
        self._busy.append((seconds, engine.load.busy_s, engine.adaptation.busy_s))
        while len(self._busy) > 2 and not 0 < seconds - self._busy[1][0] < _LOAD_S:
            self._busy.popleft()
        span, audio, control = np.subtract(self._busy[-1], self._busy[0]).tolist()
        return Reading(
            seconds,
            _level_db(inputs),
            (np.abs(inputs).max(axis=0) >= CLIPPED).tolist(),
            _level_db(_finite(engine.outputs.newest(count))),
            engine.enhancer.status(),
            engine.mixer.state,
            engine.playback.limiter_gain < CLIPPED,
            audio / span if span else 0.0,
            control / span if span else 0.0,
            self._devices.dropouts,
            engine.enhancer.lookahead / self._rate,
            self._devices.buffer_s,
            engine.enhancer.talkers() if self._locating else (),
            engine.enhancer.kept,
        )

    def howling(self, reading: Reading) -> bool:
        playback = self._engine.playback
        played = playback.played.newest(round(_HOWL_WINDOW_S * playback.sample_rate))
        saturated = reading.limiting or any(reading.clipped)
        return self._howl.howling(played, saturated, time.monotonic())

    def check_channels(self, end: int) -> list[str]:
        """Check the input up to sample `end`. Returns the faults that are new."""
        inputs, window = self._engine.inputs, round(WINDOW_S * self._rate)
        if self._checked + window > end:
            return []
        while self._checked + window <= end:
            start, self._checked = self._checked, self._checked + window
            if start > inputs.written - inputs.capacity:
                block = inputs.read(start, self._checked)
                self._health.observe(block)
                self._follow_references(block)
        if end < _GRACE_S * self._rate:
            return []
        known = set(self._faults)
        self._faults |= {_fault_key(line): line for line in self._health.warnings()}
        return [line for kind, line in self._faults.items() if kind not in known]

    def _follow_references(self, block: NDArray[np.float32]) -> None:
        """Take each node's raw sound from its first live microphone in `block`."""
        power = _finite(block).var(axis=0)
        for k, node in enumerate(self._nodes):
            live = power[list(node)] > DEAD_BELOW_NODE * power[list(node)].max()
            self._engine.mixer.references[k] = node[int(live.argmax())]


def _fault_key(fault: str) -> str:
    """The channel and its fault, without the figures that change as it lasts."""
    subject, channel, *rest = fault.split()
    return " ".join([subject, channel, *[word for word in rest if word.isalpha()][:2]])


def _finite(block: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.where(np.abs(block) < LOUDEST, block, np.float32(0))


def _level_db(block: NDArray[np.float32]) -> list[float]:
    power = np.maximum(block.var(axis=0), 10 ** (SILENCE_DB / 10))
    return (10 * np.log10(power)).tolist()
