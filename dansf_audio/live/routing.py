"""Choosing a live run's input, its output, and a node for each ear. No stream is opened yet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import Input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import open_input
from dansf_audio.io.arrays import MicrophoneArray
from dansf_audio.io.audio_files import AudioReader
from dansf_audio.io.channels import choose_layout
from dansf_audio.io.devices import Device, choose_rate, default_device, find_device, list_devices
from dansf_audio.layout import MAX_CHANNELS, Layout
from dansf_audio.settings import Settings

NO_OUTPUT = "none"


@dataclass(frozen=True)
class LiveInput:
    """A sound device, or a recording that stands in for one.

    default_split: whether the nodes are the default ones, because nothing chose any
    loops_back: whether what the command itself plays is to be the playback
    """

    name: str
    origin: Device | AudioReader
    sample_rate: int
    n_channels: int
    layout: Layout
    settings: Settings
    array: MicrophoneArray | None
    default_split: bool
    warnings: list[str]
    loops_back: bool = False


def recorded_input(
    given: Input, options: JobOptions, progress: Callable[[float], None]
) -> LiveInput:
    """Open a file or simulate a room. `progress` gets the share of the simulation done."""
    source = open_input(given, options, progress)
    reader = source.reader
    return LiveInput(
        *(given.label, reader, reader.sample_rate, reader.n_channels),
        *(source.layout, source.settings, options.array, source.default_split),
        source.warnings + reader.warnings,
        loops_back=_loops_back(options),
    )


def device_input(
    query: str | None, options: JobOptions, sample_rate: int | None = None
) -> LiveInput:
    """The device that `query` names. If None, a known array, or else the system's input."""
    devices = list_devices()
    if query is None:
        # An array that is listed with no inputs is still the one that is meant.
        arrays = [device for device in devices if device.array]
        device = default_device("input", devices)
        if arrays and not (device and device.array):
            device = find_device(arrays[0].index, "input", devices)
    else:
        device = find_device(query, "input", devices)
    if device is None:
        raise UserError("there is no input device: plug one in, or try `--input cafe` for a room")

    array, warnings = options.array or device.array, list[str]()
    n_channels = _count_channels(device, options.nodes, array, options.playback or ())
    layout = choose_layout(
        *(n_channels, repr(device.name), options.nodes, array, warnings.append),
        per_channel=options.settings.target_in_force == "nearest",
        playback=options.playback,
    )
    wanted = sample_rate or (array.sample_rate if array else None)
    rate = choose_rate(device, "input", n_channels, wanted)
    if sample_rate not in (None, rate):
        raise UserError(f"{device.name!r} cannot run at {sample_rate} Hz: use --rate {rate}")
    warnings += device.alias_warnings("input", "--input")
    return LiveInput(
        name=device.name,
        origin=device,
        sample_rate=rate,
        n_channels=n_channels,
        layout=layout,
        settings=options.settings,
        array=array,
        default_split=not (options.nodes or array),
        warnings=warnings,
        loops_back=_loops_back(options),
    )


def find_output(query: str | None) -> Device | None:
    """The device that `query` names. If None, the system's output, if it has one."""
    if query is None:
        return default_device("output", list_devices())
    return None if query.strip().casefold() == NO_OUTPUT else find_device(query, "output")


def count_ears(output: Device | None) -> int:
    """The number of channels that are played."""
    return min(output.outputs, 2) if output else 2


def with_loopback(source: LiveInput, output: Device | None) -> Layout:
    """The source's layout. If what is played is its playback, that follows the input's columns."""
    if not source.loops_back:
        return source.layout
    columns = range(source.n_channels, source.n_channels + count_ears(output))
    return replace(source.layout, playback=columns)


def choose_ears(layout: Layout, text: str | None) -> tuple[Layout, tuple[int, int]]:
    """The nodes that `LEFT,RIGHT` names. They become the first listener, so a fitting follows."""
    if text is None:
        return layout, next(iter(layout.listeners or ()), (0, min(1, len(layout.nodes) - 1)))
    known = {str(k + 1): k for k in range(len(layout.names))}
    known |= {name.casefold(): k for k, name in enumerate(layout.names)}
    words = [word.strip().casefold() for word in text.split(",")]
    if len(words) > 2 or not set(words) <= set(known):
        raise UserError(
            f"--ears {text}: give LEFT,RIGHT, by number or from {', '.join(layout.names)}"
        )
    ears = known[words[0]], known[words[-1]]
    if ears[0] == ears[1]:
        return layout, ears
    others = [pair for pair in layout.listeners or () if not set(pair) & set(ears)]
    return replace(layout, listeners=[ears, *others]), ears


def _loops_back(options: JobOptions) -> bool:
    """An array's own playback channel is not used then, since the output may be another device."""
    return options.settings.feedback and not options.playback


def _count_channels(
    device: Device, nodes: Layout | None, array: MicrophoneArray | None, playback: Sequence[int]
) -> int:
    """How many channels to open: all, for input.wav, unless the device's count is nominal."""
    needed = max(nodes.n_channels if nodes else 0, 2)
    playback_end = max(playback, default=-1) + 1
    if array is not None:
        return min(device.inputs, max(array.n_channels, playback_end))
    if device.inputs < needed:
        raise UserError(
            f"{device.name!r} has {device.inputs} input channel{'s' * (device.inputs != 1)}, but "
            f"{needed} are needed: an array with so few probably runs firmware that hides its raw "
            "microphones, so flash the multichannel one; else change --input or --node"
        )
    too_many = nodes is not None and device.inputs > MAX_CHANNELS
    if device.is_alias or too_many:
        return min(max(needed, playback_end), device.inputs)
    return device.inputs
