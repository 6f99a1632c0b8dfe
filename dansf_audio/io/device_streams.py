"""A PortAudio stream that notices when its device is gone, and closes without hanging.

When a device or a sound server dies, callbacks just stop: there is no exception, the stream may
still call itself active, and stopping it, closing it or ending the interpreter can hang for good.
"""

import math
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dansf_audio.errors import UserError
from dansf_audio.io.devices import Device, sound_cards
from dansf_audio.io.portaudio import load_sounddevice
from dansf_audio.io.priority import AUDIO, set_thread_priority

Block = NDArray[np.float32]
# Gets the input block and the output block to fill, each (samples, channels). A direction that is
# not open has no channels.
Callback = Callable[[Block, Block], None]

CALLBACK_TIMEOUT_S = 2.0
CLOSE_TIMEOUT_S = 1.0
# Rounded up to a power of two, this is 256 samples at 16 kHz, 512 at 48 kHz.
_MIN_BLOCK_S = 0.01
_MAX_CHECK_INTERVAL_S = 0.25
_MAX_CREDIBLE_LATENCY_S = 2.0

_stuck = threading.Event()  # closing has hung
_lost = threading.Event()  # a device has gone


class StreamStopped(RuntimeError):
    """A running stream ended by no fault of the user's options. The message is one line."""


class AliasGuard:
    """Notices an unplugged card, whose sound a server moves to another if the output is an alias.

    option: where the user names the output
    """

    def __init__(self, output: Device | None, option: str) -> None:
        self._cards = sound_cards() if output and output.is_alias else set()
        self._option = option

    def check(self) -> None:
        if self._cards and not self._cards <= sound_cards():
            raise StreamStopped(
                "a sound card was unplugged, and the sound may have moved to the loudspeakers: "
                f"name the headphones with {self._option}, and start again"
            )


@dataclass(frozen=True)
class Port:
    """The first `n_channels` channels of a device."""

    device: Device
    n_channels: int


def default_block_size(sample_rate: int) -> int:
    return 2 ** math.ceil(math.log2(_MIN_BLOCK_S * sample_rate))


class Watchdog:
    """Expires when a counter stops advancing. Time spent suspended does not count."""

    def __init__(self, limit_s: float = CALLBACK_TIMEOUT_S) -> None:
        self._limit_s = limit_s
        self._count = -1
        self._checked_at = 0.0
        self._still_s = 0.0

    def expired(self, count: int, now: float) -> bool:
        waited = min(now - self._checked_at, _MAX_CHECK_INTERVAL_S)
        self._still_s = self._still_s + waited if count == self._count else 0.0
        self._count, self._checked_at = count, now
        return self._still_s >= self._limit_s


class DeviceStream:
    """Input, output, or both on one clock. Call `check` at least four times a second.

    block_size: None for the server's period on JACK, and `default_block_size` elsewhere
    """

    def __init__(
        self,
        callback: Callback,
        sample_rate: int,
        *,
        source: Port | None = None,
        sink: Port | None = None,
        block_size: int | None = None,
    ) -> None:
        self.sample_rate = sample_rate
        self.block_size = block_size or default_block_size(sample_rate)
        self.callbacks = 0
        self.dropouts = 0
        self._callback = callback
        self._source, self._sink = source, sink
        self._ports = [port for port in (source, sink) if port]
        self._n_inputs, self._n_outputs = (
            port.n_channels if port else 0 for port in (source, sink)
        )
        self._uses_server_period = block_size is None and self._ports[0].device.is_jack
        self._reported_latency_s = 0.0
        self._error: Exception | None = None
        self._watchdog = Watchdog()
        self._stream: Any = None

    @property
    def buffer_s(self) -> float:
        """The driver's figure where it is credible, and at least one block."""
        return max(self._reported_latency_s, self.block_size / self.sample_rate)

    def start(self) -> None:
        sounddevice = load_sounddevice()
        try:
            self._stream = self._open(sounddevice)
            latency = float(np.sum(self._stream.latency))
            self._reported_latency_s = latency if latency < _MAX_CREDIBLE_LATENCY_S else 0.0
            self._stream.start()
        except sounddevice.PortAudioError as error:
            raise UserError(
                f"cannot open {self._names} at {self.sample_rate} Hz ({error.args[0]}): "
                "close other programs that use it, or choose another device"
            ) from error

    def check(self) -> None:
        """Raise StreamStopped if the callback has failed, or is no longer being called."""
        if self._error is not None:
            raise StreamStopped(f"the audio thread failed: {self._error!r}") from self._error
        if self._watchdog.expired(self.callbacks, time.monotonic()):
            _lost.set()
            raise StreamStopped(
                f"lost the audio device: {self._names} stopped responding (unplugged, or the "
                "sound server ended); reconnect it and start again"
            )

    def close(self) -> None:
        """Abort the stream, with a time-out. Close files first, and call `exit_if_stuck` last."""
        stream, self._stream = self._stream, None
        if stream is None or _stuck.is_set():
            return

        def abort() -> None:
            stream.abort(ignore_errors=True)
            stream.close(ignore_errors=True)

        closer = threading.Thread(target=abort, name="close-stream", daemon=True)
        closer.start()
        closer.join(CLOSE_TIMEOUT_S)
        if closer.is_alive():
            _stuck.set()

    @property
    def _names(self) -> str:
        return " or ".join(dict.fromkeys(repr(port.device.name) for port in self._ports))

    def _open(self, sounddevice: Any) -> Any:
        min_latency_s = max(port.device.min_latency_s for port in self._ports)
        options = {
            "samplerate": self.sample_rate,
            "blocksize": 0 if self._uses_server_period else self.block_size,
            # sounddevice's default would add about 100 ms.
            "latency": max(self.block_size / self.sample_rate, min_latency_s),
            "dtype": "float32",
        }
        devices = [port.device.index for port in self._ports]
        channels = [
            port.device.channels_to_open(
                "input" if port is self._source else "output", port.n_channels
            )
            for port in self._ports
        ]
        if self._source and self._sink:
            return sounddevice.Stream(
                device=devices, channels=channels, callback=self._on_both, **options
            )
        kind = sounddevice.InputStream if self._source else sounddevice.OutputStream
        callback = self._on_input if self._source else self._on_output
        return kind(device=devices[0], channels=channels[0], callback=callback, **options)

    def _on_input(self, indata: Block, size: int, times: Any, flags: Any) -> None:
        self._on_both(indata, indata[:, :0], size, times, flags)

    def _on_output(self, outdata: Block, size: int, times: Any, flags: Any) -> None:
        self._on_both(outdata[:, :0], outdata, size, times, flags)

    def _on_both(self, indata: Block, outdata: Block, size: int, times: Any, flags: Any) -> None:
        if not self.callbacks and threading.current_thread() is not threading.main_thread():
            set_thread_priority(AUDIO)
        self.callbacks += 1
        self.block_size = size
        self.dropouts += bool(flags)
        if self._error is None:
            try:
                self._callback(indata[:, : self._n_inputs], outdata[:, : self._n_outputs])
                outdata[:, self._n_outputs :] = 0
                return
            except Exception as error:  # PortAudio would drop it, and play the buffer's leftovers
                self._error = error
        outdata.fill(0)


def exit_if_stuck(status: int) -> None:
    """End the process at once if PortAudio's exit handler may hang, or abort on an assertion."""
    if _stuck.is_set() or _lost.is_set():
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(status)
