"""One live run, from warm-up to the last report. The main thread monitors it and reads keys."""

import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from dansf_audio.audiogram import Audiogram
from dansf_audio.enhancer.locating.array_model import ArrayModel, find_array_model
from dansf_audio.enhancer.streaming import Enhancer
from dansf_audio.enhancer.warmup import compile_notice, warm_up
from dansf_audio.errors import UserError
from dansf_audio.io.atomic import atomic_write, refuse_existing
from dansf_audio.io.channels import check_name
from dansf_audio.io.devices import Device
from dansf_audio.io.failures import describe_failure
from dansf_audio.live.controls import QUIT, STEERING, apply_key, choose_talker, max_volume_db
from dansf_audio.live.device_plan import DevicePlan
from dansf_audio.live.engine import warm_up_engine
from dansf_audio.live.mixer import SWITCH_S, PlaybackState
from dansf_audio.live.monitor import Monitor, Reading
from dansf_audio.live.routing import LiveInput, choose_ears, count_ears, with_loopback
from dansf_audio.realtime.recording import Recording, Track, check_outputs
from dansf_audio.realtime.threads import realtime_interpreter
from dansf_audio.reports.report import REPORT, describe_run, output_names, read_report, write_report
from dansf_audio.reports.turns import RTTM, write_rttm

INPUT_WAV = "input.wav"
POLL_S = 0.1
_FADE_OUT_S = 5 * SWITCH_S
_MAX_DRAIN_S = 0.3
_MAX_SKIPPED, _SKIPPED_PER_S = 100, 10  # hops; a single stall is not worth a warning
_BEHIND = (
    "adaptation is falling behind, which leaves more noise: lower --rate, or use fewer channels"
)
_MAY_HOWL = "a loudspeaker that the microphones hear will howl: use headphones, or add --feedback"
_HOWLS = "feedback, so the output is muted: use headphones and press m, or start with --feedback"
_STILL_HOWLS = (
    "more feedback than --feedback can cancel, so the output is muted: lower the volume or move "
    "the loudspeaker away, then press m"
)


@dataclass(frozen=True)
class LiveOptions:
    """The command's options. Without `seconds`, it runs to the input's end or until stopped.

    locate: None to locate talkers if the array allows it
    """

    ears: str | None = None
    volume_db: float = 0.0
    audiogram: Audiogram | None = None
    seconds: float | None = None
    block_size: int | None = None
    loop: bool = False
    out: Path | None = None
    overwrite: bool = False
    locate: bool | None = None


class View(Protocol):
    def show(self, reading: Reading) -> None: ...

    def warn(self, line: str) -> None: ...

    def keys(self, wait_s: float) -> Iterable[str]:
        """Wait this long, or until keys are pressed."""


class Session:
    """The constructor checks the options and warms up. `run` opens the devices.

    on_compile: called once, first, if a kernel is not in the cache
    array_model: None unless talkers are located
    """

    def __init__(
        self,
        source: LiveInput,
        output: Device | None,
        options: LiveOptions,
        on_compile: Callable[[], None] | None = None,
    ) -> None:
        self.source, self.output, self.options = source, output, options
        self.layout, ears = choose_ears(with_loopback(source, output), options.ears)
        fitted = options.audiogram is not None
        state = PlaybackState(ears, volume_db=options.volume_db, fitted=fitted)
        self._check(state)
        self._files = [INPUT_WAV, *(f"{name}.wav" for name in self.layout.names)]
        stale = self._check_folder(options.out) if options.out else []
        self.array_model, self._no_steering = self._find_array_model()
        locate = self.array_model is not None
        with compile_notice(on_compile):
            self._enhancer = enhancer = Enhancer(
                source.sample_rate,
                self.layout,
                source.settings,
                audiogram=options.audiogram,
                locate=locate,
            )
            warm_up_engine(enhancer, source.n_channels, state, count_ears(output))
            if locate:
                warm_up(settings=source.settings.model_copy(update={"direction_deg": 0.0}))
        self._devices = DevicePlan(
            source,
            output,
            enhancer,
            state,
            block_size=options.block_size,
            loop=options.loop,
        )
        self._engine, self._monitor = self._devices.engine, Monitor(self._devices, locating=locate)
        self._recording = options.out and self._make_recording(options.out, stale)
        self._can_howl = output is not None and isinstance(source.origin, Device)
        self._warnings: list[str] = []
        self._ended, self._error = "running", ""

    def startup_warnings(self) -> list[str]:
        """The warnings to show before the audio starts."""
        lines = list(self.source.warnings)
        if self._can_howl and not self.source.settings.feedback:
            lines.append(_MAY_HOWL)
        if self._can_howl and self.output:
            lines += self.output.alias_warnings("output", "--output")
        return lines

    @property
    def report_error(self) -> str | None:
        """Why the last attempt to write report.json failed, if it did."""
        return self._recording.report_error if self._recording else None

    def run(self, view: View) -> None:
        """Run until the end, a quit key or Ctrl-C. Whatever it raises, the files are whole."""
        with realtime_interpreter(), ExitStack() as stack:
            # In reverse: the files first, since closing a dead device can hang.
            stack.callback(self._devices.close)
            stack.callback(self._finish)
            try:
                if self._recording:
                    self._recording.start()
                self._devices.start()
                self._ended = self._watch(view)
            except KeyboardInterrupt:
                self._ended = "stopped"
            except Exception as error:
                self._ended, self._error = "failed", describe_failure(error)
                raise

    def _check(self, state: PlaybackState) -> None:
        options = self.options
        mono = count_ears(self.output) < 2
        if state.fitted and (mono or len(set(state.ears)) < 2):
            raise UserError("an audiogram fits each ear apart: use two nodes and a stereo output")
        if options.volume_db > max_volume_db(state.fitted):
            raise UserError("--volume would lift the fitting past its ceiling: give 0 or less")

    def _find_array_model(self) -> tuple[ArrayModel | None, str]:
        """The array to locate talkers with, or else the reason why there is none."""
        if self.options.locate is False:
            return None, "no talker can be chosen, as none is located: leave out --no-locate"
        try:
            return find_array_model(self.layout), ""
        except UserError as error:
            if self.options.locate:
                raise
            return None, str(error)

    def _check_folder(self, folder: Path) -> list[Path]:
        """Refuse what cannot be recorded there. Returns the files that the recording replaces."""
        if "input" in (check_name(name).casefold() for name in self.layout.names):
            raise UserError(f"--out writes {INPUT_WAV}, and so would a node: give it another name")
        has_turns, earlier = self.source.settings.has_turns, read_report(folder)
        paths = [folder / name for name in (REPORT, *self._files, *[RTTM] * has_turns)]
        names = [*output_names(earlier), *[RTTM] * ("turns" in earlier)]
        stale = [*paths, *(folder / name for name in names)]
        is_file = not isinstance(self.source.origin, Device)
        check_outputs(folder, stale, [Path(self.source.name)] * is_file)
        refuse_existing(paths, overwrite=self.options.overwrite)
        return stale if self.options.overwrite else []

    def _make_recording(self, folder: Path, stale: list[Path]) -> Recording:
        engine, (first, *others) = self._engine, (folder / name for name in self._files)
        tracks = [Track(first, engine.inputs, range(engine.inputs.n_channels))]
        for node, path in enumerate(others):
            tracks.append(Track(path, engine.outputs, [node], self._enhancer.lookahead))

        def save_report() -> None:
            report = self.report()
            with atomic_write(folder / REPORT, overwrite=True) as draft:
                write_report(draft, report)
            if "turns" in report:
                with atomic_write(folder / RTTM, overwrite=True) as draft:
                    write_rttm(draft, folder.resolve().name, report["turns"])

        rate = self.source.sample_rate
        return Recording(tracks, rate, self._ready, stale=stale, save_report=save_report)

    def _watch(self, view: View) -> str:
        engine, rate = self._engine, self.source.sample_rate
        while True:
            for key in view.keys(POLL_S):
                if key in QUIT:
                    return "stopped"
                if key in STEERING:
                    self._steer(key, view)
                self._set_state(apply_key(engine.mixer.state, key, len(self.layout.nodes)))
            self._devices.check()
            if self._recording:
                self._recording.check()
            reading = self._monitor.read()
            for line in self._monitor.check_channels(self._ready()):
                silent = "digitally silent" in line and isinstance(self.source.origin, Device)
                view.warn(line + ": check mute switches and the permission to record" * silent)
            for line in self._new_warnings(reading):
                view.warn(line)
                self._warnings += [line] * (line not in self._warnings)
            view.show(reading)
            end = self._end()
            if end is not None and reading.seconds >= end / rate + reading.algorithm_s:
                return "finished"

    def _new_warnings(self, reading: Reading) -> Iterable[str]:
        if self._can_howl and not reading.state.muted and self._monitor.howling(reading):
            self._set_state(replace(reading.state, muted=True))
            yield _STILL_HOWLS if self.source.settings.feedback else _HOWLS
        if reading.status.skipped_hops > _MAX_SKIPPED + _SKIPPED_PER_S * reading.seconds:
            yield from {_BEHIND}.difference(self._warnings)

    def _steer(self, key: str, view: View) -> None:
        enhancer = self._enhancer
        if self.array_model is None:
            view.warn(self._no_steering)
            return
        try:
            enhancer.keep(choose_talker(key, enhancer.talkers(), enhancer.kept))
        except UserError as error:
            view.warn(str(error))

    def _set_state(self, state: PlaybackState) -> None:
        self._engine.mixer.set_state(state)
        stands_for_raw = state.raw and self.source.settings.feedback
        self._enhancer.set_strength(0.0 if stands_for_raw else state.strength)

    def _end(self) -> int | None:
        """The input's last sample, once that is known."""
        seconds, length = self.options.seconds, self._devices.length
        asked = None if seconds is None else round(seconds * self.source.sample_rate)
        return min((end for end in (asked, length) if end is not None), default=None)

    def _ready(self) -> int:
        ready, end = max(self._engine.outputs.written - self._enhancer.lookahead, 0), self._end()
        return ready if end is None else min(ready, end)

    def _finish(self) -> None:
        """Fade out, as a cut would click, and let the buffers play what they hold."""
        self._engine.mixer.set_state(replace(self._engine.mixer.state, muted=True))
        if self._recording:
            self._recording.close()
            if self._ended != "failed":  # else the first failure is the one to report
                self._recording.check()
            self._recording.save_report()
        if self.output and self._ended != "failed":
            time.sleep(min(_FADE_OUT_S + self._devices.buffer_s, _MAX_DRAIN_S))

    def report(self) -> dict[str, Any]:
        """The contents of report.json for the run so far."""
        n_samples = self._recording.n_samples if self._recording else self._ready()
        source, engine, audiogram = self.source, self._engine, self.options.audiogram
        rate, load, bridge = source.sample_rate, engine.load, engine.playback.bridge
        warnings = [*source.warnings, *self._monitor.faults, *self._warnings]
        if not isinstance(source.origin, Device):
            warnings += [line for line in source.origin.warnings if line not in warnings]
        if self._recording:
            warnings += self._recording.warnings
        busy_s = (
            (load.busy_s + engine.adaptation.busy_s) * n_samples / max(engine.inputs.written, 1)
        )
        return describe_run(self._enhancer, n_samples, busy_s, warnings) | {
            "array": source.array and source.array.description,
            "audiogram": audiogram and asdict(audiogram),
            "recordings": self._files if self._recording else [],
            "live": {
                "ended": self._ended,
                "error": self._error or None,
                "input": source.name,
                "input_channels": source.n_channels,
                "output": self.output and self.output.name,
                "output_rate": self.output and engine.playback.sample_rate,
                "ears": [self.layout.names[k] for k in engine.mixer.state.ears],
                "block_frames": self._devices.block_size,
                "algorithm_delay_ms": round(1000 * self._enhancer.lookahead / rate, 2),
                "buffer_delay_ms": round(1000 * self._devices.buffer_s, 2),
                "clock_ppm": bridge and round(1e6 * bridge.drift, 1),
                "dropouts": self._devices.dropouts,
                "late_callbacks": load.late,
                "load_median": load.percentile(50),
                "load_p99": load.percentile(99),
                "load_max": load.percentile(100),
                "skipped_hops": self._enhancer.status().skipped_hops,
            },
        }
