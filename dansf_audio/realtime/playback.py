"""A recording that stands in for a microphone array, in real time."""

import threading
import time
from collections.abc import Callable, Iterable

import numpy as np

from dansf_audio.dsp.ring import Ring
from dansf_audio.io.device_streams import Block, Callback, StreamStopped
from dansf_audio.io.priority import AUDIO, ORDINARY, set_thread_priority

_AHEAD_S = 4
_LOOK_S = 0.1
_MAX_CATCH_UP_S = 0.25


class Playback:
    """Reads ahead in its own thread, so that `take` never touches the disk.

    blocks: gives the recording from its start, as (samples, channels) blocks
    """

    def __init__(
        self,
        blocks: Callable[[], Iterable[Block]],
        sample_rate: int,
        n_channels: int,
        *,
        loop: bool = False,
    ) -> None:
        self.length: int | None = None  # in samples, once the end has been read
        self.dropouts = 0
        self._blocks, self._loop, self._piece = blocks, loop, sample_rate
        self._ring = Ring(_AHEAD_S * sample_rate, n_channels)
        self._taken = 0
        self._error: Exception | None = None
        self._ready, self._closed = threading.Event(), threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._read_ahead, name="playback", daemon=True).start()
        self._ready.wait()
        self.check()

    def take(self, count: int) -> Block:
        """The next samples: silence after the end, or while the disk is behind."""
        if self.length is None and self._taken + count > self._ring.written:
            self.dropouts += 1
            return np.zeros((count, self._ring.n_channels), np.float32)
        block = self._ring.read(self._taken, self._taken + count)
        self._taken += count
        return block

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def close(self) -> None:
        self._closed.set()

    def _read_ahead(self) -> None:
        try:
            while self._read_once() and self._loop:
                pass
            self.length = self._ring.written
        except Exception as error:  # the main thread reports it
            self._error = error
        finally:
            self._ready.set()

    def _read_once(self) -> bool:
        """False if the recording is empty, or no longer wanted."""
        ring, before = self._ring, self._ring.written
        for block in self._blocks():
            for first in range(0, len(block), self._piece):
                while ring.written + self._piece > self._taken + ring.capacity:
                    self._ready.set()
                    if self._closed.wait(_LOOK_S):
                        return False
                ring.write(block[first : first + self._piece])
        return ring.written > before


class TimerStream:
    """Calls back at a sound card's pace, when no device runs at the recording's rate."""

    def __init__(self, callback: Callback, sample_rate: int, block_frames: int) -> None:
        self.block_frames = block_frames
        self.buffer_s = block_frames / sample_rate
        self.dropouts = 0
        self._callback = callback
        self._error: Exception | None = None
        self._closed = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._tick, name="timer", daemon=True).start()

    def check(self) -> None:
        if self._error is not None:
            raise StreamStopped(f"the audio thread failed: {self._error!r}") from self._error

    def close(self) -> None:
        self._closed.set()

    def _tick(self) -> None:
        nothing, due = np.empty((self.block_frames, 0), np.float32), time.perf_counter()
        set_thread_priority(AUDIO)
        try:
            while not self._closed.is_set():
                self._callback(nothing, nothing)
                due += self.buffer_s
                early_s = due - time.perf_counter()
                if early_s < -_MAX_CATCH_UP_S:
                    self.dropouts += 1
                    due -= early_s
                    set_thread_priority(ORDINARY)  # it may never catch up
                time.sleep(max(early_s, 0))  # finer than an Event's time-out on Windows
        except Exception as error:  # the main thread reports it
            self._error = error
