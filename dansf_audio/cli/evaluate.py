"""`dansf-audio evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from dansf_audio.cli.options import Overwrite, Processing, with_processing
from dansf_audio.cli.simulate import ROOM_HELP
from dansf_audio.cli.terminal import print_table, progress_bar, say, say_compiling, warn
from dansf_audio.errors import UserError
from dansf_audio.io.atomic import refuse_existing
from dansf_audio.io.audio_files import AudioFile
from dansf_audio.io.text import printable
from dansf_audio.simulation.room import built_in_rooms, find_room, load_room
from dansf_audio.simulation.schema import Room

if TYPE_CHECKING:
    from dansf_audio.evaluation.results import Results
    from dansf_audio.evaluation.run import EvaluationInput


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
    path = Path(source)
    # A name with no ending that is no file can only be meant as a room.
    is_room = find_room(path) or source in built_in_rooms() or not (path.suffix or path.exists())
    opened = load_room(source) if is_room else AudioFile(path)
    folder = out / (opened.name if isinstance(opened, Room) else path.stem.strip(". ") or "take")
    figures, page = folder / "evaluation.json", folder / "evaluation.html"
    refuse_existing([page, figures], overwrite=overwrite)
    if isinstance(opened, Room):
        subject = _room(opened, reference, processing)
    else:
        subject = _recording(opened, reference, processing)
    for line in subject.warnings:
        warn(line)

    from dansf_audio.enhancer.warmup import warm_up
    from dansf_audio.evaluation.run import write_evaluation

    warm_up(say_compiling, subject.settings)
    with progress_bar(f"Evaluating {folder.name}") as advance:
        results = write_evaluation(subject, figures, page, overwrite=overwrite, progress=advance)
    _print_results(results, has_truth=subject.recording.target is not None)
    print(printable(f"Wrote {figures}, and {page} to open in a browser"))


def _room(room: Room, reference: Path | None, processing: Processing) -> "EvaluationInput":
    if reference is not None:
        raise UserError("a room has its own clean speech: leave out --reference")
    if processing.array is not None:
        raise UserError("a room places its own microphones: name the array in the room file")
    settings = room.configure(processing.settings(), processing.flags())

    from dansf_audio.simulation.scene import simulate

    with progress_bar(f"Simulating {room.name}") as advance:
        scene = simulate(room, advance)
    if processing.node:
        scene = scene.with_nodes(processing.layout(scene.mixture.shape[1], str(room.path)))

    from dansf_audio.evaluation.run import room_subject

    return room_subject(scene, settings)


def _recording(
    file: AudioFile, reference: Path | None, processing: Processing
) -> "EvaluationInput":
    settings, clean = processing.settings(), AudioFile(reference) if reference else None
    layout = processing.layout(file.n_channels, str(file.path))

    from dansf_audio.evaluation.run import recording_subject

    return recording_subject(file, clean, layout, settings)


def _print_results(results: "Results", *, has_truth: bool) -> None:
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
    if not has_truth:
        say("These are only changes of level. For SI-SDR, ESTOI and PESQ, give --reference.")
    elif not has_pesq():
        say("PESQ is left out: it needs the optional extra `pesq`.")
