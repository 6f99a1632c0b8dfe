"""From the user's words to an input, an output and a node for each ear. Nothing is opened yet."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from dansf_audio.batch.job import Job, JobOptions
from dansf_audio.errors import UserError
from dansf_audio.inputs.source import open_files, open_room
from dansf_audio.io.arrays import MicrophoneArray
from dansf_audio.io.audio_files import AudioReader
from dansf_audio.io.channels import choose_layout
from dansf_audio.io.devices import Device, choose_rate, default_device, find_device, list_devices
from dansf_audio.layout import MAX_CHANNELS, Layout
from dansf_audio.settings import Settings
from dansf_audio.simulation.room import built_in_rooms

NO_OUTPUT = "none"
_FILE_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".aif", ".aiff", ".caf", ".w64")


@dataclass(frozen=True)
class Input:
    """A sound device, or a recording that stands in for one.

    guessed: nobody chose the nodes
    """

    name: str
    origin: Device | AudioReader
    sample_rate: int
    n_channels: int
    layout: Layout
    settings: Settings
    array: MicrophoneArray | None
    guessed: bool
    warnings: list[str]


def names_room(query: str) -> bool:
    return query in built_in_rooms() or query.casefold().endswith(".toml")


def names_recording(query: str) -> bool:
    """A stray file named `1` or `default` must not hide the device of that name."""
    path = Path(query)
    is_path = bool(path.suffix) or path.name != query
    exists = bool(query) and is_path and path.exists()
    return exists or names_room(query) or path.suffix.casefold() in _FILE_SUFFIXES


def recorded_input(query: str, recipe: JobOptions, advance: Callable[[float], None]) -> Input:
    """advance: gets the share of a room's simulation that is done"""
    job = Job(query, (Path(query),), Path(), names_room(query))
    material = open_room(job, recipe, advance) if job.is_room else open_files(job, recipe)
    source = material.source
    return Input(
        query,
        source,
        source.sample_rate,
        source.n_channels,
        material.layout,
        material.settings,
        recipe.array,
        guessed=not (job.is_room or recipe.nodes or recipe.array),
        warnings=material.warnings + source.warnings,
    )


def device_input(query: str | None, recipe: JobOptions, sample_rate: int | None = None) -> Input:
    """query: None for a known array, or else the system's input"""
    devices = list_devices()
    if query is None:
        # An array that is listed with no inputs is still the one that is meant.
        busy = [device for device in devices if device.array]
        device = default_device("input", devices)
        if busy and not (device and device.array):
            device = find_device(busy[0].index, "input", devices)
    else:
        device = find_device(query, "input", devices)
    if device is None:
        raise UserError("there is no input device: plug one in, or try `--input cafe` for a room")

    array, warnings = recipe.array or device.array, list[str]()
    n_channels = _count_channels(device, recipe.nodes, array)
    layout = choose_layout(n_channels, repr(device.name), recipe.nodes, array, warnings.append)
    wanted = sample_rate or (array.sample_rate if array else None)
    rate = choose_rate(device, "input", n_channels, wanted)
    if sample_rate not in (None, rate):
        raise UserError(f"{device.name!r} cannot run at {sample_rate} Hz: use --rate {rate}")
    if device.is_alias:
        warnings.append(
            f"{device.name!r} may mix or copy channels: for raw microphones choose a hw: device"
        )
    guessed = not (recipe.nodes or array)
    return Input(
        device.name, device, rate, n_channels, layout, recipe.settings, array, guessed, warnings
    )


def find_output(query: str | None) -> Device | None:
    """query: None for the system's output, if it has one"""
    if query is None:
        return default_device("output", list_devices())
    return None if query.strip().casefold() == NO_OUTPUT else find_device(query, "output")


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


def _count_channels(device: Device, nodes: Layout | None, array: MicrophoneArray | None) -> int:
    """All that the device has, so that input.wav is complete, unless that number means nothing."""
    needed = max(nodes.n_channels if nodes else 0, 2)
    if array is not None:
        return min(device.inputs, array.n_channels)
    if device.inputs < needed:
        raise UserError(
            f"{device.name!r} has {device.inputs} input channel{'s' * (device.inputs != 1)}, but "
            f"{needed} are needed: an array with so few probably runs firmware that hides its raw "
            "microphones, so flash the multichannel one; else change --input or --node"
        )
    too_many = nodes is not None and device.inputs > MAX_CHANNELS
    return needed if device.is_alias or too_many else device.inputs
