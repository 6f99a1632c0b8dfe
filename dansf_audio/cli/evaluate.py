"""`dansf-audio evaluate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from dansf_audio.cli.options import (
    Overwrite,
    Processing,
    describe_split,
    out_option,
    with_processing,
)
from dansf_audio.cli.simulate import ROOM_HELP
from dansf_audio.cli.terminal import print_table, progress_bar, say, say_compiling, warn
from dansf_audio.errors import UserError
from dansf_audio.inputs.cards import find_takes
from dansf_audio.inputs.naming import Input, find_input
from dansf_audio.inputs.source import open_input
from dansf_audio.io.atomic import refuse_existing
from dansf_audio.io.text import printable
from dansf_audio.settings import Settings

_MOST_RATES = 12


@with_processing("mode")
def evaluate(
    inputs: Annotated[
        list[str],
        Argument(metavar="INPUT...", help=f"A recording, or with --take its files. {ROOM_HELP}"),
    ],
    processing: Processing,
    reference: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The recording's clean speech: one channel, one per node, or one per microphone.",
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
        str,
        Option(metavar="KBPS,...|none", help="The caps for the plot of quality against kbit/s."),
    ] = "32,128",
    overwrite: Overwrite = False,
) -> None:
    """Compare unprocessed, local, DANSF and central.

    Prints a table, and writes DIR/<stem>/evaluation.json and evaluation.html, a page to listen to.
    With clean speech to score against, it also plots quality against kbit/s.
    """
    given, caps = _one_input(inputs, take=take, align=align), _parse_rates(rates)
    options = processing.job_options(align=align)
    if given.is_room and reference is not None:
        raise UserError("a room has its own clean speech: leave out --reference")

    from dansf_audio.enhancer.warmup import warm_up
    from dansf_audio.evaluation.loading import load_input
    from dansf_audio.evaluation.run import FIGURES, PAGE, PLOT, write_evaluation

    folder = out / given.stem
    refuse_existing([folder / name for name in (PAGE, FIGURES, PLOT)], overwrite=overwrite)
    with progress_bar(f"Opening {given.stem}") as advance:
        opened = open_input(given, options, advance)
    if opened.channel_map:
        say(opened.channel_map)
    if opened.default_split:
        say(describe_split(opened.layout))
    loaded = load_input(given, opened, options, reference)
    for line in loaded.warnings:
        warn(line)
    warm_up(say_compiling, loaded.settings)
    with progress_bar(f"Evaluating {given.stem}") as advance:
        results = write_evaluation(loaded, folder, caps=caps, overwrite=overwrite, progress=advance)
    _print_results(results)
    files = ", ".join([FIGURES, *[PLOT] * bool(results["rates"])])
    print(printable(f"Wrote {folder}: {files}. Open {folder / PAGE} to listen"))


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


def _one_input(texts: list[str], *, take: bool, align: bool) -> Input:
    """The room or the recording that the arguments name."""
    found = [find_input(text) for text in texts]
    paths = tuple(each.paths[0] for each in found)
    if len(found) == 1:
        if paths[0].is_dir() and not found[0].is_room:
            raise UserError(f"{texts[0]} is a folder: name one recording, or its files with --take")
        return found[0]
    if not take or any(each.is_room for each in found):
        raise UserError(
            "evaluate compares one room or recording at a time: give one, "
            "or the files of one recording with --take"
        )
    first, *others = find_takes(paths, named=True, align=align)
    if others:
        raise UserError(f"these files are several takes: give one, such as {first.label}")
    return first


def _print_results(results: dict[str, Any]) -> None:
    from dansf_audio.evaluation.rates import rate_table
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
    if results["rates"]:
        print_table(*rate_table(results["rates"]["points"]))
        print()
    if links := results["links"]:
        sent, raw = (sum(link[key] for link in links) for key in ("sent_numbers", "raw_numbers"))
        lookahead_ms, kbps = results["lookahead_ms"]["dansf"], max(link["kbps"] for link in links)
        print(
            f"DANSF sends {sent / max(raw, 1):.0%} of the raw audio's numbers, at up to "
            f"{kbps:.0f} kbit/s per link. Its look-ahead is "
            f"{'unlimited' if lookahead_ms is None else f'{lookahead_ms:.1f} ms'}."
        )
    if results["target"] == "early":
        say("Scores are against the early target, so removing late reverberation counts as gain.")
    if results["audiogram"]:
        say("The unprocessed version and the target have the same fitting as the outputs.")
    if results["target"] is None:
        say("These are only changes of level. For SI-SDR, ESTOI and PESQ, give --reference.")
    elif not has_pesq():
        say("PESQ is left out: it needs the optional extra `pesq`.")
