"""A run with the target `each`: the take is surveyed first, which decides the output files."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from dansf_audio.batch.job import Job, Listener, Notice
from dansf_audio.batch.processing import Run, check_source
from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import Input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import Source
from dansf_audio.io.audio_files import BLOCK_SAMPLES, Block
from dansf_audio.io.formats.decoder import Spool, reblock
from dansf_audio.io.output_formats import OUTPUT_FORMATS
from dansf_audio.io.takes import TakeReader
from dansf_audio.layout import Layout
from dansf_audio.reports.report import output_names, read_report
from dansf_audio.reports.turns import describe_tracks, describe_turns
from dansf_audio.settings import MAX_TALKERS

_SURVEY_SHARE = 0.15  # of the progress


def track_layout(count: int, music: Sequence[str] = ()) -> Layout:
    """The tracks as output files see them: each is a node that has one column.

    music: the names of the nodes that pass unchanged, which follow the people
    """
    names = [*(f"talker{k + 1}" for k in range(count)), *music]
    return Layout([[k] for k in range(len(names))], names)


def expected_tracks(job: Job, source: Source, options: JobOptions) -> Layout:
    """Before the survey: as many tracks as are asked for, or else as the folder's report lists."""
    listed, suffix = output_names(read_report(job.folder)), OUTPUT_FORMATS[options.output_format][0]
    n_listed = sum(name + suffix in listed for name in track_layout(MAX_TALKERS).names)
    return track_layout(source.settings.talkers or max(n_listed, 1))


def check_separation(given: Input, source: Source, options: JobOptions) -> None:
    """Refuse what the survey and the separator would, before anything is compiled or written."""
    from dansf_audio.enhancer.separation.survey import check_inputs

    for flag, is_given in {"--stereo": options.stereo, "--audiogram": options.audiogram}.items():
        if is_given:
            raise UserError(
                f"{flag} is for two ears, and the target each writes one track per person: "
                "leave out one of the two"
            )
    check_source(given, _for_any_speech(source), options)
    try:
        check_inputs(source.reader.sample_rate, source.layout, source.settings)
    except UserError as error:
        raise UserError(f"{given.label}: {error}") from None


class SeparatingRun(Run):
    """`survey` the take, and then `process` it into blocks of (samples, people)."""

    def __init__(self, source: Source, options: JobOptions, notify: Listener) -> None:
        super().__init__(_for_any_speech(source), options, notify)
        self._source = replace(source, layout=self._bypass.enhanced)
        self._options, self._notify = options, notify

    def survey(
        self, progress: Callable[[float], None], stop: Callable[[], bool], *, is_pipe: bool
    ) -> Layout:
        """Read the take once, and return the tracks. stop: whether to end a pipe here"""
        from dansf_audio.enhancer.separation.separator import TalkerSeparator
        from dansf_audio.enhancer.separation.survey import Survey

        self.reader = reader = _Rereadable(self.reader, stop, spools=is_pipe)
        arguments = reader.sample_rate, self._source.layout, self._source.settings
        survey, n_samples, started = Survey(*arguments), 0, time.perf_counter()
        for block in reader.blocks():
            survey.add(block)
            n_samples += len(block)
            progress(_SURVEY_SHARE * min(n_samples / (reader.n_samples or math.inf), 1.0))
        self._people = people = survey.finish()
        self._survey_s = 0.0 if is_pipe else time.perf_counter() - started
        n_workers = self._options.segment_processes
        executor = self._executor if n_workers > 1 else None
        self._separator = TalkerSeparator(
            *arguments, people, executor=executor, n_workers=n_workers
        )
        self._enhancer = self._separator  # type: ignore[assignment]
        self._tracks = track_layout(people.activity.shape[1])
        if found := [
            name if azimuth is None else f"{name} at {azimuth:z.0f} degrees"
            for name, azimuth in zip(self._tracks.names, people.azimuths_deg, strict=True)
        ][: people.n_found]:
            self._notify(Notice(f"Found {_count_people(len(found))}: {', '.join(found)}"))
        self._bypass.put_last(len(self._tracks.names))
        return track_layout(len(self._tracks.names), self._bypass.names)

    def process(
        self,
        write: Callable[[Block], None],
        progress: Callable[[float], None],
        *,
        block_samples: int = BLOCK_SAMPLES,
        stop: Callable[[], bool] = lambda: False,
    ) -> dict[str, Any]:
        """As `Run.process`, but `stop` is not asked: the survey has found the take's end."""
        report = super().process(
            write,
            lambda share: progress(_SURVEY_SHARE + (1 - _SURVEY_SHARE) * share),
            block_samples=block_samples,
        )
        names, duration_s = self._tracks.names, report["duration_s"]
        if duration_s:
            factor = report["real_time_factor"] + self._survey_s / duration_s
            report["real_time_factor"] = float(f"{factor:.4g}")
        report["settings"] = self._source.settings.model_dump(mode="json")
        report["turns"] = turns = describe_turns(self._separator.turns(), names, duration_s)
        suffix = OUTPUT_FORMATS[self._options.output_format].suffix
        report["tracks"] = describe_tracks(names, suffix, self._people.azimuths_deg, turns)
        report["warnings"] += self._count_warnings()
        return report

    def _count_warnings(self) -> list[str]:
        n_found, n_tracks = self._people.n_found, len(self._tracks.names)
        if not n_found:
            return [
                "no speech was heard from a steady place, so any that there is went to talker1: "
                "check that the channels are microphones in one room, and in step (--align)"
            ]
        if n_found < n_tracks:
            return [
                f"only {_count_people(n_found)} could be told apart by place, so the last "
                f"{n_tracks - n_found} of the {n_tracks} tracks hold silence: check --talkers"
            ]
        if n_found > n_tracks:
            return [
                f"speech came from {n_found} places, and only the {n_tracks} that had most got a "
                "track: the others' speech may be in any track, or in none"
            ]
        return []


class _Rereadable:
    """A `TakeReader` that can be read again. Its channels' names are left out of the metadata.

    spools: keep the samples in a temporary file, as far as they have come when `stop` says so
    """

    def __init__(self, reader: TakeReader, stop: Callable[[], bool], *, spools: bool) -> None:
        self._reader, self._stop = reader, stop
        self.sample_rate, self.n_channels = reader.sample_rate, reader.n_channels
        self.n_samples, self.warnings, self.spans = reader.n_samples, reader.warnings, reader.spans
        self.metadata = replace(reader.metadata, track_names=())
        self._spool = Spool(self._until_stopped(), self.n_channels) if spools else None

    def blocks(self, size: int = BLOCK_SAMPLES, start: int = 0) -> Iterator[Block]:
        if self._spool:
            yield from reblock(self._spool.pieces(start), size)
        else:
            yield from self._reader.blocks(size, start)
        self.n_samples, self.warnings = self._reader.n_samples, self._reader.warnings

    def _until_stopped(self) -> Iterator[Block]:
        for block in self._reader.blocks():
            yield block
            if self._stop():
                return


def _for_any_speech(source: Source) -> Source:
    """The source as a plain run would take it, which can be planned before anybody is known."""
    settings = source.settings.model_copy(update={"target": "speech", "talkers": None})
    return replace(source, settings=settings, layout=replace(source.layout, talkers=None))


def _count_people(count: int) -> str:
    return "1 person" if count == 1 else f"{count} people"
