"""`dansf-audio simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dansf_audio.cli.options import Overwrite, out_option
from dansf_audio.cli.terminal import print_table, progress_bar, warn
from dansf_audio.io.channels import format_channels, name_channels
from dansf_audio.io.text import printable
from dansf_audio.simulation.room import built_in_rooms, load_room

ROOM_HELP = f"A room file, or one of: {', '.join(built_in_rooms())}."


def simulate(
    room: Annotated[str, Argument(metavar="ROOM", help=ROOM_HELP)],
    out: Annotated[Path, out_option()] = Path("out"),
    split: Annotated[
        bool, Option("--split", help="Also write each node's microphones and targets apart.")
    ] = False,
    parts: Annotated[
        bool,
        Option("--parts", help="Also write speech.wav and noise.wav, which add up to mixture.wav."),
    ] = False,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="Replaces the room's seed.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Record a simulated room.

    Writes DIR/<room>/mixture.wav, target.wav (the clean speech, one channel per node),
    early-target.wav (the same without late reverberation), floor-plan.svg and scene.json.
    """
    loaded = load_room(room)
    if seed is not None:
        loaded = loaded.model_copy(update={"seed": seed})
    folder = out / loaded.name

    from dansf_audio.batch.room_export import write_scene

    with progress_bar(f"Simulating {loaded.name}") as advance:
        scene, files = write_scene(
            loaded, folder, split=split, parts=parts, overwrite=overwrite, progress=advance
        )
    for line in scene.warnings:
        warn(line)
    layout = scene.layout
    rows = [
        (name, format_channels(layout.nodes[k]), f"{scene.snr_db(k):+z.1f}")
        for k, name in enumerate(layout.names)
    ]
    print_table(["node", "channels", "SNR dB"], rows, left=2)
    facts = [f"{len(scene.mixture) / scene.sample_rate:.1f} s at {scene.sample_rate} Hz"]
    if box := scene.geometry.box:
        facts.append(f"RT60 {box.mid_rt60_s:.2f} s")
    if layout.playback:
        facts.append(f"the playback in {name_channels(layout.playback)}")
    print(f"\n{', '.join(facts)}")
    print(printable(f"Wrote {folder}: {', '.join(files)}"))
