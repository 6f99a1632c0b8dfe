"""Running a source through the Enhancer, whatever becomes of the output."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dansf_audio.batch.job import Compiling, DefaultSplit, Listener, Notice
from dansf_audio.batch.workers import ProcessExecutor
from dansf_audio.errors import UserError
from dansf_audio.inputs.advice import advise
from dansf_audio.inputs.music_tracks import Bypass, find_music
from dansf_audio.inputs.naming import Input
from dansf_audio.inputs.offsets import known_starts
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.panning import PANNED_NOTE, is_panned_mono
from dansf_audio.inputs.source import Source
from dansf_audio.io.audio_files import BLOCK_SAMPLES, Block
from dansf_audio.io.health import ChannelHealth
from dansf_audio.reports.report import describe_run

TOO_SHORT_S = 1.0


def check_source(given: Input, source: Source, options: JobOptions) -> None:
    """Refuse what the Enhancer would, before anything is compiled or written."""
    from dansf_audio.enhancer.plan import Plan

    if options.align and len(source.devices) < 2:
        raise UserError(f"--align needs a file per device, and {given.label} is one: use --take")
    known_starts(options.offsets, source.reader)
    try:
        Plan(source.reader.sample_rate, source.layout, source.settings, audiogram=options.audiogram)
    except UserError as error:
        raise UserError(f"{given.label}: {error}") from None


class Run:
    """An Enhancer for one source, compiled and ready. `reader` is aligned if the options ask."""

    def __init__(self, source: Source, options: JobOptions, notify: Listener) -> None:
        from dansf_audio.enhancer.streaming import Enhancer
        from dansf_audio.enhancer.studio import StudioEnhancer
        from dansf_audio.enhancer.warmup import warm_up
        from dansf_audio.inputs.alignment import align_source, offset_hints

        if source.channel_map:
            notify(Notice(source.channel_map))
        if source.default_split:
            notify(DefaultSplit(source.layout))
        warm_up(lambda: notify(Compiling()), source.settings, playback=bool(source.layout.playback))
        self.aligned = None
        if options.places_files:
            self.aligned = align_source(source, options.offsets, search=options.align)
        self.reader = self.aligned or source.reader
        self._hints = [] if self.aligned else offset_hints(source)
        music = [] if options.audiogram else find_music(source, self.reader)  # ears are no tracks
        self._bypass = Bypass(source.layout, music)
        self._notes, settings = self._bypass.notes, source.settings
        if is_panned_mono(source):
            self._notes, settings = [PANNED_NOTE], settings.model_copy(update={"mode": "local"})
        source = replace(source, layout=self._bypass.enhanced, reader=self.reader)
        arguments = source.reader.sample_rate, source.layout, settings
        self._source, self._executor = source, ProcessExecutor(options.segment_processes)
        self._enhancer: Enhancer | StudioEnhancer
        if source.settings.whole_take:
            self._enhancer = StudioEnhancer(
                *arguments,
                audiogram=options.audiogram,
                executor=self._executor if options.segment_processes > 1 else None,
                n_workers=options.segment_processes,
            )
        else:
            self._enhancer = Enhancer(*arguments, audiogram=options.audiogram)

    def process(
        self,
        write: Callable[[Block], None],
        progress: Callable[[float], None],
        *,
        block_samples: int = BLOCK_SAMPLES,
        stop: Callable[[], bool] = lambda: False,
    ) -> dict[str, Any]:
        """Pass each (samples, nodes) block to `write`, and return the run's part of the report.

        stop: asked after each block whether to end the input there
        """
        reader, enhancer, rate = self.reader, self._enhancer, self.reader.sample_rate
        health = ChannelHealth(rate, enhancer.layout, reader.spans)
        n_samples, n_written, seconds = 0, 0, 0.0

        def run(step: Callable[[], Block]) -> None:
            nonlocal n_written, seconds
            started = time.perf_counter()
            enhanced = step()
            seconds += time.perf_counter() - started
            if not np.isfinite(enhanced).all():
                raise ArithmeticError(f"the output is not finite at {n_written / rate:.0f} s")
            write(self._bypass.merge(enhanced))
            n_written += len(enhanced)
            progress(min(n_written / (reader.n_samples or math.inf), 1.0))

        with self._executor:
            for block in reader.blocks(block_samples):
                health.observe(block)
                self._bypass.take(block)
                run(partial(enhancer.process, block))
                n_samples += len(block)
                if stop():
                    break
            run(enhancer.flush)

        health.catch_up()
        advice = advise(
            self._source, health.relations, offset_named=bool(self._hints), music=self._bypass.nodes
        )
        warnings = self._source.warnings + self._hints + reader.warnings + self._notes
        warnings += health.warnings(skip=advice.no_microphones) + advice.warnings
        warnings += enhancer.notes()
        if n_samples < TOO_SHORT_S * rate:
            warnings.append(
                f"under {TOO_SHORT_S:g} s is too short to learn the noise: expect little gain"
            )
        report = describe_run(enhancer, n_samples, seconds, warnings)
        report["settings"]["mode"] = self._source.settings.mode  # a rerun compares what was asked
        report["suggested_options"] = advice.options or None
        report["passed_through"] = self._bypass.names
        return report | ({"clocks": self.aligned.clocks} if self.aligned else {})
