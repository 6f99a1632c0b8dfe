"""`dansf-audio live`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from dansf_audio.cli.options import (
    Overwrite,
    Processing,
    describe_split,
    out_option,
    with_processing,
)
from dansf_audio.cli.terminal import progress_bar, say, say_compiling, warn
from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import find_input, names_recording
from dansf_audio.inputs.options import JobOptions
from dansf_audio.io.channels import describe_layout
from dansf_audio.io.device_streams import StreamStopped, exit_if_stuck
from dansf_audio.io.devices import Device
from dansf_audio.io.failures import describe_failure
from dansf_audio.io.portaudio import load_sounddevice
from dansf_audio.io.text import printable
from dansf_audio.reports.turns import RTTM
from dansf_audio.settings import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE

if TYPE_CHECKING:
    from dansf_audio.live.routing import LiveInput
    from dansf_audio.live.session import Session


@with_processing("talkers")
def live(
    *,
    input: Annotated[
        str | None,
        Option(
            metavar="DEVICE|FILE|ROOM",
            help="Part of a device's name, or its index; or a recording or a room, played in real "
            "time. Unless given, a known array, or else the system's input.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        Option(
            metavar="DEVICE",
            help="The headphones, a loudspeaker if --feedback is given, or none. Unless given, "
            "the system's output.",
        ),
    ] = None,
    processing: Processing,
    ears: Annotated[
        str | None,
        Option(
            metavar="LEFT,RIGHT",
            help="The nodes to hear. Unless given, those named left and right, or the first two.",
        ),
    ] = None,
    volume: Annotated[
        float, Option(metavar="DB", min=-60, max=40, help="The volume to start with.")
    ] = 0.0,
    seconds: Annotated[
        float | None, Option(metavar="S", min=0.1, max=1e9, help="Stop after this much input.")
    ] = None,
    loop: Annotated[bool, Option("--loop", help="Repeat a recording or a room.")] = False,
    rate: Annotated[
        int | None,
        Option(
            metavar="HZ",
            min=MIN_SAMPLE_RATE,
            max=MAX_SAMPLE_RATE,
            help="The input device's sample rate. Unless given, its own.",
        ),
    ] = None,
    block: Annotated[
        int | None,
        Option(
            metavar="SAMPLES",
            min=16,
            max=4096,
            help="Per callback: fewer for less delay, more against dropouts.",
        ),
    ] = None,
    locate: Annotated[
        bool | None,
        Option(
            "--locate/--no-locate",
            help="Show the talkers, to choose one. Unless given, on if the geometry is known.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[
        Path | None,
        out_option("Record input.wav, each node's output and report.json here."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Enhance a microphone array into headphones or a loudspeaker, as it happens.

    The configuration is hearing-aid unless given. Keys: space switches to the raw sound and back,
    1-9 solo a node, up and down set the volume, left and right the strength, m mutes, q quits.
    t keeps the next talker, k the one who speaks, and a all speech.
    """
    options = processing.job_options(default="hearing-aid")
    if options.settings.whole_take:
        from dansf_audio.enhancer.plan import NO_WHOLE_TAKE

        raise UserError(NO_WHOLE_TAKE)
    source, sink = _route(input, output, options, rate, loop=loop, records=out is not None)
    if source.default_split:
        say(describe_split(source.layout))
    elif source.array and not options.array:
        say(f"Found a {source.array.title}: using {describe_layout(source.layout)}")

    from dansf_audio.live.session import LiveOptions, Session
    from dansf_audio.realtime.threads import interrupt_once

    live_options = LiveOptions(
        ears, volume, options.audiogram, seconds, block, loop, out, overwrite, locate
    )
    session, status = Session(source, sink, live_options, say_compiling), 1
    try:
        with interrupt_once():
            status = _run(session)
    finally:
        exit_if_stuck(status)
    raise Exit(status)


def _route(
    query: str | None,
    output: str | None,
    options: JobOptions,
    rate: int | None,
    *,
    loop: bool,
    records: bool,
) -> tuple["LiveInput", Device | None]:
    from dansf_audio.live import routing

    if query is None or not names_recording(query):
        if loop:
            raise UserError("--loop repeats a recording or a room: give one as --input")
        if options.raw or options.audio_track is not None:
            raise UserError("--raw and --audio-track describe a file: give one as --input")
        return routing.device_input(query, options, rate), _find_output(output, needed=True)
    if rate is not None:
        raise UserError(f"--rate is for a device, and {query} has its own: leave it out")
    sink = _find_output(output, needed=not records)
    if not (given := find_input(query)).is_room:
        return routing.recorded_input(given, options, lambda share: None), sink
    with progress_bar(f"Simulating {query}") as progress:
        return routing.recorded_input(given, options, progress), sink


def _find_output(query: str | None, *, needed: bool) -> Device | None:
    """The output device, if any. Unless it is `needed`, a missing PortAudio is only a warning."""
    from dansf_audio.live.routing import find_output

    if query is None and not needed:
        try:
            load_sounddevice()
        except UserError as error:
            warn(f"recording with no sound, since {error}")
            return None
    device = find_output(query)
    if device is None and query is None:
        warn("there is no default output device, so nothing plays: name one with --output")
    return device


def _run(session: "Session") -> int:
    from dansf_audio.cli.live_view import open_view
    from dansf_audio.cli.talker_view import TalkerView

    source, out, warnings = session.source, session.options.out, session.startup_warnings()
    title = (
        f"{source.name} ({source.n_channels} channels, {source.sample_rate / 1000:g} kHz) -> "
        f"{session.output.name if session.output else 'no output'}"
        f"{f', recording in {out}' if out else ''}"
    )
    for line in warnings:
        warn(line)
    say(title)
    model = session.array_model
    talkers = TalkerView(model.facing_deg, session.layout, source.settings) if model else None
    try:
        with open_view(title, session.layout, talkers, warnings) as view:
            session.run(view)
    except (StreamStopped, OSError) as error:
        _summarise(session)
        say(f"error: {error if isinstance(error, StreamStopped) else describe_failure(error)}")
        return 1
    except KeyboardInterrupt:  # while it opens or closes
        pass
    _summarise(session)
    return 0


def _summarise(session: "Session") -> None:
    report = session.report()
    figures = report["live"]
    if not report["frames"]:
        return
    print(
        f"Ran {report['duration_s']:.1f} s: delay {figures['algorithm_delay_ms']:.1f} ms algorithm "
        f"+ {figures['buffer_delay_ms']:.0f} ms buffers, dropouts {figures['dropouts']}, "
        f"audio load {figures['load_p99']:.0%} at the 99th percentile",
        flush=True,
    )
    if session.report_error:
        warn(
            f"report.json is not up to date ({session.report_error}), but the recordings are "
            "whole: next time, close programs that have it open"
        )
    if report["recordings"]:
        files = [*report["recordings"], *[RTTM] * ("turns" in report)]
        print(printable(f"Wrote {session.options.out}: {', '.join(files)}"), flush=True)
