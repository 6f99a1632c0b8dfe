"""`dansf-audio evaluate`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from dansf_audio.cli.enhance import MAX_JOBS
from dansf_audio.cli.options import (
    Overwrite,
    Processing,
    describe_split,
    out_option,
    with_processing,
)
from dansf_audio.cli.simulate import ROOM_HELP
from dansf_audio.cli.terminal import progress_bar, say, say_compiling, warn
from dansf_audio.errors import UserError
from dansf_audio.inputs.cards import find_takes
from dansf_audio.inputs.naming import Input, find_input
from dansf_audio.inputs.source import open_input
from dansf_audio.io.atomic import refuse_existing
from dansf_audio.io.configurations import load_settings
from dansf_audio.io.flags import Flags
from dansf_audio.io.text import printable
from dansf_audio.settings import Settings

if TYPE_CHECKING:
    from dansf_audio.evaluation.sweep import SweepJob
    from dansf_audio.evaluation.truth import TruthFiles
    from dansf_audio.evaluation.variations import Variation

_DEFAULT_RATES = "32,128"
_MOST_RATES = 12


def _file_option(description: str) -> Any:
    return Option(metavar="FILE", help=description)


@with_processing("mode", "problem", "talkers")
def evaluate(
    inputs: Annotated[
        list[str],
        Argument(metavar="INPUT...", help=f"Recordings, rooms, or folders of them. {ROOM_HELP}"),
    ],
    processing: Processing,
    problem: Annotated[
        str | None,
        Option(
            metavar="<mmse|lcmv|file>",
            help="mmse removes most noise; lcmv leaves the talker undistorted. "
            "file.py:NAME runs your own problem beside both.",
        ),
    ] = None,
    reference: Annotated[
        Path | None,
        _file_option(
            "The recording's clean speech: one channel, one per node, or one per microphone. "
            "It may lie beside each recording, and {stem} stands for the recording's name."
        ),
    ] = None,
    speech: Annotated[
        Path | None,
        _file_option(
            "The speech in each channel, which gives all measures. Found as --reference is."
        ),
    ] = None,
    noise: Annotated[
        Path | None, _file_option("The rest of each channel. One of the two parts is enough.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=A,B,C",
            help="Run each value of config, of a configuration's key, or of a room's, such as "
            "snr_db. Repeat it for all combinations.",
        ),
    ] = None,
    out: Annotated[Path, out_option()] = Path("out"),
    take: Annotated[
        bool, Option("--take", help="The files are one recording, saved per channel or per device.")
    ] = False,
    align: Annotated[
        bool, Option("--align", help="Make up for devices' different starts and clocks.")
    ] = False,
    rates: Annotated[
        str | None,
        Option(
            metavar="KBPS,...|none",
            help=f"The caps for the plot of quality against kbit/s: {_DEFAULT_RATES} unless given, "
            "and none in a sweep.",
        ),
    ] = None,
    overwrite: Overwrite = False,
    jobs: Annotated[
        int, Option(metavar="N", min=1, max=MAX_JOBS, help="Processes that share a sweep's runs.")
    ] = 1,
) -> None:
    """Compare unprocessed, local, DANSF and central.

    Prints a table, and writes DIR/<stem>/evaluation.json and evaluation.html, a page to listen to.
    With clean speech to score against, it also plots quality against kbit/s.

    Several inputs, a folder or --vary make a sweep, which also writes DIR/summary.csv and
    summary.html. A rerun of a sweep skips what is finished.
    """
    caps = None if rates is None else _parse_rates(rates)

    from dansf_audio.evaluation import variations
    from dansf_audio.evaluation.problems import BUILT_IN
    from dansf_audio.evaluation.truth import TruthFiles

    grid, truth = variations.parse_grid(vary or ()), TruthFiles(reference, speech, noise)
    if processing.config is not None and "config" in grid:
        raise UserError("config is both given and varied: keep one")
    if problem is not None and "problem" in grid:
        raise UserError("problem is both given and varied: keep one")
    if problem in BUILT_IN:
        processing = replace(processing, problem=problem)  # type: ignore[arg-type]
    elif problem is not None:
        grid = {"problem": [*BUILT_IN, problem], **grid}
        if processing.dereverb is None and not grid.keys() & {"dereverb", "config"}:
            # The problems differ in their default, and would be scored against different targets.
            settings = load_settings(processing.config or "default", processing.flags)
            processing = replace(processing, dereverb=settings.dereverberates)
    options = processing.job_options(align=align, overwrite=overwrite)
    given = None if grid else _only_input(inputs, take=take, align=align)
    if given is not None:
        caps = _parse_rates(_DEFAULT_RATES) if caps is None else caps
        _evaluate_one(given, variations.Variation({}, options), truth, out / given.stem, caps)
        return

    from dansf_audio.evaluation.sweep import plan_sweep

    varied = variations.vary(options, grid)
    sweep = plan_sweep(inputs, out, varied, truth, caps=caps or [], take=take, warn=warn)
    raise Exit(_run_sweep(sweep, out, jobs, processing.flags))


def _evaluate_one(
    given: Input, plain: "Variation", truth: "TruthFiles", folder: Path, caps: Sequence[float]
) -> None:
    if given.is_room and truth.given:
        raise UserError(f"a room has its own clean speech: leave out --{next(iter(truth.given))}")

    from dansf_audio.cli.evaluate_view import print_results
    from dansf_audio.enhancer.warmup import warm_up
    from dansf_audio.evaluation.loading import load_input
    from dansf_audio.evaluation.run import FIGURES, PAGE, PLOT, write_evaluation
    from dansf_audio.evaluation.sweep import describe_request

    truth, overwrite = truth.of(given, beside_first=False), plain.options.overwrite
    refuse_existing([folder / name for name in (PAGE, FIGURES, PLOT)], overwrite=overwrite)
    with progress_bar(f"Opening {given.stem}") as advance:
        opened = open_input(given, plain.options, advance)
    if opened.channel_map:
        say(opened.channel_map)
    if opened.default_split:
        say(describe_split(opened.layout))
    loaded = load_input(given, opened, plain.options, truth)
    for line in loaded.warnings:
        warn(line)
    warm_up(say_compiling, loaded.settings, playback=bool(opened.layout.playback))
    request = describe_request(opened, plain, truth, caps)
    with progress_bar(f"Evaluating {given.stem}") as advance:
        results = write_evaluation(
            loaded, folder, caps=caps, overwrite=overwrite, progress=advance, request=request
        )
    for line in results["warnings"][len(loaded.warnings) :]:
        warn(line)
    print_results(results)
    files = ", ".join([FIGURES, PLOT] if results["rates"] else [FIGURES])
    print(printable(f"Wrote {folder}: {files}. Open {folder / PAGE} to listen"))


def _run_sweep(jobs: Sequence["SweepJob"], out: Path, processes: int, flags: Flags) -> int:
    from dansf_audio.batch.local import run_batch
    from dansf_audio.cli.evaluate_view import SweepView
    from dansf_audio.evaluation.summary import check_summary
    from dansf_audio.evaluation.sweep import evaluate_job

    options = jobs[0].variation.options
    check_summary(out, jobs, overwrite=options.overwrite)
    with progress_bar(f"Evaluating {len(jobs)} run{'s' if len(jobs) > 1 else ''}") as advance:
        view = SweepView(jobs, advance, flags)
        run_batch(jobs, options, view.show, processes, evaluate_job)
    return view.conclude(out)


def _parse_rates(text: str) -> list[float]:
    try:
        caps = [] if text.strip().casefold() == "none" else list(map(float, text.split(",")))
        for cap in caps:
            Settings(link_kbps=cap)
    except ValueError:
        raise UserError(
            f"--rates {text}: give kbit/s from 16 to 10000, as in 32,64,128, or none"
        ) from None
    if len(caps) > _MOST_RATES:
        raise UserError(f"each rate is three more runs: give --rates at most {_MOST_RATES}")
    return caps


def _only_input(texts: list[str], *, take: bool, align: bool) -> Input | None:
    """The room or the recording that the arguments name, or None if they may name several."""
    found = [find_input(text) for text in texts]
    paths = tuple(each.paths[0] for each in found)
    if any(each.paths[0].is_dir() and not each.is_room for each in found):
        return None
    if len(found) == 1:
        return found[0]
    if not take or any(each.is_room for each in found):
        return None
    first, *others = find_takes(paths, named=True, align=align)
    return None if others else first
