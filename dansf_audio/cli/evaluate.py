"""`dansf-audio evaluate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from dansf_audio.cli.options import Overwrite, Processing, describe_split, with_processing
from dansf_audio.cli.simulate import ROOM_HELP
from dansf_audio.cli.terminal import print_table, progress_bar, say, say_compiling, warn
from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import find_input
from dansf_audio.inputs.source import open_input
from dansf_audio.io.atomic import refuse_existing
from dansf_audio.io.text import printable


@with_processing("mode", "audiogram")
def evaluate(
    source: Annotated[str, Argument(metavar="INPUT", help=f"A recording. {ROOM_HELP}")],
    processing: Processing,
    reference: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The recording's clean speech: one channel, one per node, or one per microphone.",
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for results.")] = Path("out"),
    overwrite: Overwrite = False,
) -> None:
    """Compare unprocessed, local, DANSF and central.

    Prints a table, and writes DIR/<stem>/evaluation.json and evaluation.html, a page to listen to.
    """
    given, options = find_input(source), processing.job_options()
    if given.is_room and reference is not None:
        raise UserError("a room has its own clean speech: leave out --reference")
    figures, page = out / given.stem / "evaluation.json", out / given.stem / "evaluation.html"
    refuse_existing([page, figures], overwrite=overwrite)
    with progress_bar(f"Opening {given.stem}") as advance:
        opened = open_input(given, options, advance)
    if opened.default_split:
        say(describe_split(opened.layout))

    from dansf_audio.enhancer.warmup import warm_up
    from dansf_audio.evaluation.run import load_input, write_evaluation

    loaded = load_input(given, opened, reference)
    for line in loaded.warnings:
        warn(line)
    warm_up(say_compiling, loaded.settings)
    with progress_bar(f"Evaluating {given.stem}") as advance:
        results = write_evaluation(loaded, figures, page, overwrite=overwrite, progress=advance)
    _print_results(results, has_target=loaded.recording.target is not None)
    print(printable(f"Wrote {figures}, and {page} to open in a browser"))


def _print_results(results: dict[str, Any], *, has_target: bool) -> None:
    from dansf_audio.evaluation.results import table
    from dansf_audio.reports.metrics import has_pesq

    mean = [{"name": "mean", "figures": results["mean"]}] * (len(results["nodes"]) > 1)
    for kind, entries in ("node", results["nodes"] + mean), ("cue errors", results["listeners"]):
        columns, groups = table(entries)
        if columns:
            header = [kind, "version", *(f"{each.title} {each.unit}".strip() for each in columns)]
            rows = [
                ["" if k else name, title, *cells]
                for name, versions in groups
                for k, (title, cells) in enumerate(versions)
            ]
            print_table(header, rows, left=2)
            print()
    if not has_target:
        say("These are only changes of level. For SI-SDR, ESTOI and PESQ, give --reference.")
    elif not has_pesq():
        say("PESQ is left out: it needs the optional extra `pesq`.")
