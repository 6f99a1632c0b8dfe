"""`dansf-audio locate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from dansf_audio.cli.options import Overwrite, Processing, out_option, with_processing
from dansf_audio.cli.terminal import print_table, progress_bar, say, say_compiling, warn
from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import PIPE, find_input
from dansf_audio.io.atomic import atomic_folder, refuse_existing
from dansf_audio.io.channels import format_channels
from dansf_audio.io.text import printable

TABLE, PLOT = "directions.csv", "directions.png"


@with_processing(only=("node", "array", "mask", "raw", "audio_track"))
def locate(
    input: Annotated[
        str, Argument(metavar="INPUT", help="An array's recording, a room, or - for stdin.")
    ],
    processing: Processing,
    out: Annotated[Path, out_option()] = Path("out"),
    overwrite: Overwrite = False,
) -> None:
    """Find where the talkers are, and follow them.

    Writes DIR/<stem>/directions.csv, ten rows a second for each talker who speaks, and
    directions.png. A recording needs --array. 0 degrees is +x, the front, and 90 is +y, the left.
    """
    options, given = processing.job_options(), find_input(input)
    if str(out) == PIPE:
        raise UserError("locate writes a table and a plot, not a stream: give a folder as --out")
    folder = out / given.stem
    refuse_existing([folder / TABLE, folder / PLOT], overwrite=overwrite)

    from dansf_audio.enhancer.locating.array_model import find_array_model
    from dansf_audio.enhancer.locating.tracking import UPDATES_PER_S
    from dansf_audio.enhancer.warmup import compile_notice
    from dansf_audio.inputs.source import open_input
    from dansf_audio.locate.directions import find_directions, mean_and_range_deg
    from dansf_audio.locate.plot import plot_directions

    before = 0.5 * given.is_room  # the simulation's share of the progress
    with progress_bar(f"Locating in {given.label}") as advance, compile_notice(say_compiling):
        source = open_input(given, options, lambda share: advance(before * share))
        model = find_array_model(source.layout)
        if len(model.columns) < sum(map(len, source.layout.nodes)):
            say(
                f"Directions are as seen from channels {format_channels(sorted(model.columns))}. "
                "The others are too far from those: choose another device's with --node."
            )
        with atomic_folder(folder, overwrite=overwrite) as draft:
            found = find_directions(source, model, lambda x: advance(before + (1 - before) * x))
            found.write_csv(draft / TABLE)
            plot_directions(found, model.facing_deg, draft / PLOT)
    for line in found.warnings:
        warn(line)
    table = []
    for number, rows in found.by_talker().items():
        mean, least, most = (f"{degrees:z.0f}" for degrees in mean_and_range_deg(rows))
        times = f"{rows[0].time_s:.1f}", f"{len(rows) / UPDATES_PER_S:.1f}"
        table.append((number, *times, mean, f"{least} to {most}"))
    if table:
        print_table(["talker", "from, s", "speaks, s", "azimuth, degrees", "mostly"], table)
    else:
        print(f"No talker was found in {found.duration_s:.1f} s.")
    if (facing := model.facing_deg) is not None:
        print(
            "The microphones form a line, so front and back are alike: a talker on either side "
            f"is given an azimuth from {facing - 90:z.0f} to {facing + 90:z.0f} degrees."
        )
    print(printable(f"Wrote {folder}: {TABLE}, {PLOT}"))
