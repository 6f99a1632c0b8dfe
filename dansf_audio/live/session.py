"""One live run, from warming up to the last report. The main thread only watches and steers."""

import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from dansf_audio.audiogram import Audiogram
from dansf_audio.enhancer.streaming import Enhancer
from dansf_audio.enhancer.warmup import warm_up
from dansf_audio.errors import UserError
from dansf_audio.io.devices import Device
from dansf_audio.io.failures import describe_failure
from dansf_audio.live.controls import QUIT, loudest_db, press
from dansf_audio.live.device_plan import Wiring
from dansf_audio.live.engine import rehearse
from dansf_audio.live.mixer import SWITCH_S, Listening
from dansf_audio.live.monitor import Monitor, Reading
from dansf_audio.live.routing import Input, choose_ears
from dansf_audio.realtime.adaptation import responsive_interpreter
from dansf_audio.realtime.recording import Recording, check_folder, file_names
from dansf_audio.reports.report import describe_run

LOOK_S = 0.1
_FADE_OUT_S = 5 * SWITCH_S
_LONGEST_DRAIN_S = 0.3
_MANY_SKIPPED, _SKIPPED_PER_S = 100, 10  # hops; a single stall is no news
_BEHIND = (
    "adaptation is falling behind, which leaves more noise: lower --rate, or use fewer channels"
)


@dataclass(frozen=True)
class Options:
    """seconds: of input; None runs until the input ends or the user stops"""

    ears: str | None = None
    volume_db: float = 0.0
    audiogram: Audiogram | None = None
    seconds: float | None = None
    block_frames: int | None = None
    loop: bool = False
    out: Path | None = None
    overwrite: bool = False


class View(Protocol):
    def show(self, reading: Reading) -> None: ...

    def warn(self, line: str) -> None: ...

    def keys(self, wait_s: float) -> Iterable[str]:
        """Wait this long, or until keys are pressed."""


class Session:
    """Making one refuses what is wrong and warms up. `run` opens the devices.

    compiling: called once, first, if a kernel is not in the cache
    """

    def __init__(
        self,
        source: Input,
        output: Device | None,
        options: Options,
        compiling: Callable[[], None] | None = None,
    ) -> None:
        self.source, self.output, self.options = source, output, options
        self.layout, ears = choose_ears(source.layout, options.ears)
        fitted = options.audiogram is not None
        listening = Listening(ears, volume_db=options.volume_db, fitted=fitted)
        self._check(listening)
        warm_up(compiling, source.settings)
        self._enhancer = enhancer = Enhancer(
            source.sample_rate, self.layout, source.settings, audiogram=options.audiogram
        )
        rehearse(enhancer, source.n_channels, listening)
        self._wiring = Wiring(
            source,
            output,
            enhancer,
            listening,
            block_frames=options.block_frames,
            loop=options.loop,
        )
        self._engine, self._monitor = self._wiring.engine, Monitor(self._wiring)
        self._recording = options.out and Recording(
            options.out, self._engine, self._ready, self._describe, overwrite=options.overwrite
        )
        self._can_howl = output is not None and isinstance(source.origin, Device)
        self._warnings: list[str] = []
        self._ended, self._error = "running", ""

    def cautions(self) -> list[str]:
        """What to tell the user before the sound starts."""
        lines = list(self.source.warnings)
        if self._can_howl:
            lines.append("use headphones: a loudspeaker that the microphones hear will feed back")
        if self._can_howl and self.output and self.output.is_alias:
            lines.append(
                f"if the headphones are unplugged, the system may move {self.output.name!r} to "
                "the loudspeakers: name the headphones with --output"
            )
        return lines

    def run(self, view: View) -> None:
        """Until the end, a quit key or Ctrl-C. Whatever it raises, the files are whole."""
        with responsive_interpreter(), ExitStack() as stack:
            # In reverse: the files first, since closing a dead device can hang.
            stack.callback(self._wiring.close)
            stack.callback(self._finish)
            try:
                if self._recording:
                    self._recording.start()
                self._wiring.start()
                self._ended = self._watch(view)
            except KeyboardInterrupt:
                self._ended = "stopped"
            except Exception as error:
                self._ended, self._error = "failed", describe_failure(error)
                raise

    def report(self) -> dict[str, Any]:
        return self._describe(self._recording.frames if self._recording else self._ready())

    def _check(self, listening: Listening) -> None:
        options = self.options
        if options.out is not None:
            played = None if isinstance(self.source.origin, Device) else Path(self.source.name)
            check_folder(options.out, self.layout, played, overwrite=options.overwrite)
        mono = self.output is not None and self.output.outputs < 2
        if listening.fitted and (mono or len(set(listening.ears)) < 2):
            raise UserError("an audiogram fits each ear apart: use two nodes and a stereo output")
        if options.volume_db > loudest_db(listening.fitted):
            raise UserError("--volume would lift the fitting past its ceiling: give 0 or less")

    def _watch(self, view: View) -> str:
        engine, rate = self._engine, self.source.sample_rate
        while True:
            for key in view.keys(LOOK_S):
                if key in QUIT:
                    return "stopped"
                self._choose(press(engine.mixer.listening, key, len(self.layout.nodes)))
            self._wiring.check()
            if self._recording:
                self._recording.check()
            reading = self._monitor.read()
            for line in self._monitor.examine(self._ready()):
                unheard = "digitally silent" in line and isinstance(self.source.origin, Device)
                view.warn(line + ": check mute switches and the permission to record" * unheard)
            for line in self._troubles(reading):
                view.warn(line)
                self._warnings += [line] * (line not in self._warnings)
            view.show(reading)
            end = self._end()
            if end is not None and reading.seconds >= end / rate + reading.algorithm_s:
                return "finished"

    def _troubles(self, reading: Reading) -> Iterable[str]:
        if self._can_howl and not reading.listening.muted and self._monitor.howling(reading):
            self._choose(replace(reading.listening, muted=True))
            yield "feedback, so the output is muted: use headphones, then press m or start again"
        if reading.status.skipped_hops > _MANY_SKIPPED + _SKIPPED_PER_S * reading.seconds:
            yield from {_BEHIND}.difference(self._warnings)

    def _choose(self, listening: Listening) -> None:
        self._engine.mixer.choose(listening)
        self._enhancer.set_strength(listening.strength)

    def _end(self) -> int | None:
        """The input's last sample, once that is known."""
        seconds, length = self.options.seconds, self._wiring.length
        asked = None if seconds is None else round(seconds * self.source.sample_rate)
        return min((end for end in (asked, length) if end is not None), default=None)

    def _ready(self) -> int:
        ready, end = max(self._engine.enhanced.written - self._enhancer.lookahead, 0), self._end()
        return ready if end is None else min(ready, end)

    def _finish(self) -> None:
        """Fade out, as a cut would click, and let the buffers play what they hold."""
        self._engine.mixer.choose(replace(self._engine.mixer.listening, muted=True))
        if self._recording:
            self._recording.close()
            if self._ended == "failed":
                with suppress(OSError):  # the first failure is the one to tell
                    self._recording.write_report()
            else:
                self._recording.check()
                self._recording.write_report()
        if self.output and self._ended != "failed":
            time.sleep(min(_FADE_OUT_S + self._wiring.buffer_s, _LONGEST_DRAIN_S))

    def _describe(self, frames: int) -> dict[str, Any]:
        source, engine, audiogram = self.source, self._engine, self.options.audiogram
        rate, load = source.sample_rate, engine.load
        warnings = [*source.warnings, *self._monitor.faults, *self._warnings]
        if not isinstance(source.origin, Device):
            warnings += [line for line in source.origin.warnings if line not in warnings]
        if self._recording and self._recording.lost:
            warnings.append(f"the disk stalled: {self._recording.lost / rate:.1f} s are silence")
        busy_s = (load.busy_s + engine.adaptation.busy_s) * frames / max(engine.heard.written, 1)
        return describe_run(self._enhancer, frames, busy_s, warnings) | {
            "array": source.array and source.array.name,
            "audiogram": audiogram and asdict(audiogram),
            "recordings": file_names(self.layout) if self._recording else [],
            "live": {
                "ended": self._ended,
                "error": self._error or None,
                "input": source.name,
                "input_channels": source.n_channels,
                "output": self.output and self.output.name,
                "output_rate": self.output and engine.output_rate,
                "ears": [self.layout.names[k] for k in engine.mixer.listening.ears],
                "block_frames": self._wiring.block_frames,
                "algorithm_delay_ms": round(1000 * self._enhancer.lookahead / rate, 2),
                "buffer_delay_ms": round(1000 * self._wiring.buffer_s, 2),
                "clock_ppm": engine.bridge and round(1e6 * engine.bridge.drift, 1),
                "dropouts": self._wiring.dropouts,
                "late_callbacks": load.late,
                "load_median": load.percentile(50),
                "load_p99": load.percentile(99),
                "load_max": load.percentile(100),
                "skipped_hops": self._enhancer.status().skipped_hops,
            },
        }
