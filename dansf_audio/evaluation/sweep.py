"""A sweep: each input under each variation is a job, which a rerun skips once it is finished."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from dansf_audio import __version__
from dansf_audio.batch.discovery import find_jobs
from dansf_audio.batch.job import Compiling, DefaultSplit, Job, Listener, Notice, Outcome
from dansf_audio.enhancer.warmup import warm_up
from dansf_audio.errors import UserError
from dansf_audio.evaluation.hearing import has_pyclarity
from dansf_audio.evaluation.loading import load_input
from dansf_audio.evaluation.results import Results
from dansf_audio.evaluation.run import FIGURES, PAGE, PLOT, write_evaluation
from dansf_audio.evaluation.truth import TruthFiles
from dansf_audio.evaluation.variations import Variation
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import Source, open_input
from dansf_audio.io.atomic import refuse_existing
from dansf_audio.io.text import check_format, read_toml
from dansf_audio.reports.report import read_report
from dansf_audio.settings import Settings
from dansf_audio.simulation.room import load_room

MAX_RUNS = 100_000
_OPENING_SHARE = 0.1  # of a job's progress
_LONGEST_FOLDER = 120


@dataclass(frozen=True, kw_only=True)
class SweepJob(Job):
    """One input under one variation. caps: in kbit/s, for the plot of quality against rate"""

    variation: Variation
    truth: TruthFiles
    caps: Sequence[float]


def plan_sweep(
    inputs: Sequence[str],
    out: Path,
    variations: Sequence[Variation],
    truth: TruthFiles,
    *,
    caps: Sequence[float],
    take: bool,
    warn: Callable[[str], None],
) -> list[SweepJob]:
    """The jobs, by input and then variation. A folder gives its rooms, or else its recordings."""
    named = [each for text in inputs for each in _rooms_in(Path(text)) or [text]]
    found = find_jobs(named, out, variations[0].options, take=take, warn=warn).jobs
    if any(job.input.is_pipe for job in found):
        raise UserError("standard input can be read only once: save it to a file for a sweep")
    truths = [
        TruthFiles() if job.input.is_room else truth.of(job.input, beside_first=True)
        for job in found
    ]
    clean = {path.resolve() for each in truths for path in each.given.values()}
    pairs = [
        (job, own)
        for job, own in zip(found, truths, strict=True)
        if job.input.paths[0].resolve() not in clean
    ]
    if not pairs:
        raise UserError("every input is a reference or a part: give the recordings too")
    if truth.given and all(job.input.is_room for job in found):
        raise UserError(f"a room has its own clean speech: leave out --{next(iter(truth.given))}")
    if len(pairs) * len(variations) > MAX_RUNS:
        raise UserError(f"that is past the limit of {MAX_RUNS} runs: give fewer inputs or values")
    _check_room_keys([job for job, _ in pairs], variations)
    names = _folder_names(variations)
    return [
        SweepJob(
            job.input, job.folder / name, refusal=job.refusal, variation=each, truth=own, caps=caps
        )
        for job, own in pairs
        for each, name in zip(variations, names, strict=True)
    ]


def evaluate_job(job: SweepJob, _: JobOptions, notify: Listener) -> Outcome:
    """The work of `run_batch`. The outcome's report is evaluation.json without its curves."""
    if job.refusal:
        raise UserError(job.refusal)
    options, folder = job.variation.options, job.folder
    source = open_input(job.input, options, lambda share: notify(_OPENING_SHARE * share))
    request = describe_request(source, job.variation, job.truth, job.caps)
    if finished := _finished(folder, request, overwrite=options.overwrite):
        return Outcome("skipped", _without_curves(finished))
    if source.channel_map:
        notify(Notice(source.channel_map))
    if source.default_split:
        notify(DefaultSplit(source.layout))
    loaded = load_input(job.input, source, options, job.truth)
    loaded.problem = job.variation.problem
    warm_up(
        lambda: notify(Compiling()),
        loaded.settings,
        playback=bool(loaded.recording.layout.playback),
    )
    with loaded.problem.blamed() if loaded.problem else nullcontext():
        results = write_evaluation(
            loaded,
            folder,
            caps=job.caps,
            overwrite=options.overwrite,
            progress=lambda share: notify(_OPENING_SHARE + (1 - _OPENING_SHARE) * share),
            request=request,
        )
    return Outcome("enhanced", _without_curves(results))


def describe_request(
    source: Source, variation: Variation, truth: TruthFiles, caps: Sequence[float]
) -> Results:
    """All that decides an evaluation's figures, as it reads when it is loaded from JSON."""
    options, default = variation.options, Settings().model_dump()
    settings = source.settings.model_dump(exclude={"mode"})
    request = {
        "input": [each["sha256"] for each in source.describe_inputs()],
        "clean speech": truth.digests(),
        # Without the defaults, so that a key which a later release adds changes nothing.
        "settings": {key: value for key, value in settings.items() if value != default[key]},
        "layout": hashlib.sha256(json.dumps(asdict(source.layout)).encode()).hexdigest(),
        "problem": variation.problem and variation.problem.describe(),
        "audiogram": options.audiogram and [asdict(options.audiogram), has_pyclarity()],
        "align": options.align,
        "decoding": [options.raw and str(options.raw), options.audio_track],
        "rates": caps,
    }
    return json.loads(json.dumps(request))


def _finished(folder: Path, request: Results, *, overwrite: bool) -> Results | None:
    """The earlier results if they answer this request. Others are refused unless `overwrite`."""
    earlier = read_report(folder, FIGURES)
    if earlier and not overwrite:
        check_format(earlier.get("format"), str(folder / FIGURES))
    before = earlier.get("request")
    if isinstance(before, dict):
        changed = [key for key in request if before.get(key) != request[key]]
        is_current = earlier.get("version") == __version__ or not overwrite
        if not changed and is_current and (folder / PAGE).is_file():
            return earlier
        if changed and not overwrite:
            raise UserError(
                f"{folder} holds an evaluation that differs in its {' and '.join(changed)}: "
                "add --overwrite to replace it, or choose another --out"
            )
    refuse_existing([folder / name for name in (FIGURES, PAGE, PLOT)], overwrite=overwrite)
    return None


def _without_curves(results: Results) -> Results:
    nodes = [{"name": node["name"], "figures": node["figures"]} for node in results["nodes"]]
    return results | {"nodes": nodes}


def _rooms_in(folder: Path) -> list[str]:
    """The room files in a folder and below it. Configurations and the like have no talkers."""
    rooms = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if name[0] != ".")
        for path in (Path(parent, name) for name in sorted(names) if name[0] != "."):
            if path.suffix.casefold() == ".toml" and _may_be_room(path):
                rooms.append(str(path))
    return rooms


def _may_be_room(path: Path) -> bool:
    with suppress(UserError):
        return "talkers" in read_toml(path)
    return True  # its job will say what is wrong with it


def _check_room_keys(jobs: Sequence[Job], variations: Sequence[Variation]) -> None:
    """Refuse values that no room can take, before any work."""
    for variation in variations:
        keys = variation.options.room_keys
        for job in jobs if keys else ():
            if job.input.is_room:
                load_room(job.input.paths[0], keys)
            elif only_rooms := sorted(keys.keys() - Settings.model_fields.keys()):
                raise UserError(
                    f"{only_rooms[0]} is a key of a room, and {job.input.label} is a recording: "
                    "vary it on rooms only"
                )


def _folder_names(variations: Sequence[Variation]) -> list[str]:
    """A name for each variation that every file system takes, and that no other has."""
    names = []
    for variation in variations:
        label = ",".join(f"{key}={value}" for key, value in variation.values.items())
        name = re.sub(r"[^A-Za-z0-9_=,.+-]", "_", label)[:_LONGEST_FOLDER].rstrip(".")
        if name != label or name != name.lower():
            name += "-" + hashlib.sha256(os.fsencode(label)).hexdigest()[:6]
        names.append(name)
    return names
