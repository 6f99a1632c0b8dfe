"""Parsing and printing `--node` options, and choosing a `Layout` where there are none."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, groupby, pairwise

from dansf_audio.errors import UserError
from dansf_audio.io.arrays import MicrophoneArray, split_evenly
from dansf_audio.io.formats.pcm import MAX_FILE_CHANNELS
from dansf_audio.layout import MAX_CHANNELS, MAX_NODES, Layout

MAX_NAME_BYTES = 200
_DEVICE_NAMES = r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?"  # no file can have these on Windows


def parse_nodes(specs: Sequence[str]) -> Layout | None:
    """The layout that `--node [NAME=]CHANNELS` options give, or None if there are none."""
    names, nodes = [], []
    for number, spec in enumerate(specs, 1):
        name, named, channels = spec.rpartition("=")
        names.append(check_name(name.strip()) if named else f"node{number}")
        nodes.append(parse_channels(channels, f"--node {spec}"))
    return Layout(nodes, names) if nodes else None


def parse_channels(text: str, where: str) -> list[int]:
    """Columns, counted from 0, for a text such as `1,3` or `4-6`, counted from 1."""
    columns: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-\u2013]\s*(\d{1,9})\s*)?", part)
        if span is None:
            raise UserError(f"{where}: {part!r} is no channel: write numbers, as in 1,3 or 1-3")
        first, last = int(span[1]), int(span[2] or span[1])
        if max(first, last) > MAX_FILE_CHANNELS:
            raise UserError(f"{where}: there is no channel {max(first, last)}: use the input's")
        step = 1 if last >= first else -1
        columns += range(first - 1, last - 1 + step, step)
    return columns


def parse_playback(text: str | None) -> tuple[int, ...] | None:
    """The columns that `--playback` gives, or None if the choice is left to the array."""
    if text is None:
        return None
    return (
        () if text.strip().lower() == "none" else tuple(parse_channels(text, f"--playback {text}"))
    )


def check_name(name: str) -> str:
    """A node's name, if it can be a file's name on every system."""
    odd = any(c in '<>:"/\\|?*' or unicodedata.category(c) in ("Cc", "Cs") for c in name)
    reserved = name.startswith(".") or re.fullmatch(_DEVICE_NAMES, name, re.IGNORECASE)
    if odd or reserved or not 0 < len(name.encode()) <= MAX_NAME_BYTES:
        raise UserError(
            f"{name[:60]!r} cannot name a node, since it becomes a file's name: "
            "use a short word of letters, digits, - and _"
        )
    return name


def name_after_tracks(layout: Layout, track_names: Sequence[str]) -> Layout:
    """Give each node without a name of its own that of its reference microphone's track."""
    names = list(layout.names)
    for k, node in enumerate(layout.nodes):
        wanted = re.sub(r'[<>:"/\\|?*\0-\x1f\x7f-\x9f]', "_", track_names[node[0]])[:40].strip(". ")
        if wanted and names[k] == f"node{k + 1}":
            wanted = "_" * bool(re.fullmatch(_DEVICE_NAMES, wanted, re.IGNORECASE)) + wanted
            taken = {name.casefold() for name in (*names[:k], *names[k + 1 :])}
            while wanted.casefold() in taken:
                wanted += f"-{k + 1}"
            names[k] = wanted
    # Tracks named Left and Right are the ears, in whichever order they were recorded.
    return replace(layout, names=names, listeners=None)


def choose_layout(
    n_channels: int,
    source: str,
    chosen: Layout | None = None,
    array: MicrophoneArray | None = None,
    warn: Callable[[str], None] | None = None,
    devices: Sequence[int] = (),
    *,
    per_channel: bool = False,
    playback: Sequence[int] | None = None,
) -> Layout:
    """The user's nodes, or else the array's, or else a split of all channels.

    source: names the input in errors
    devices: the number of channels in each file, in a take of several
    per_channel: split into a node per channel, as the target nearest needs
    playback: the columns that hold what loudspeakers play; if None, those of the array
    """
    if playback is None:
        playback = [k - 1 for k in array.playback if k <= n_channels] if array else ()
    if playback and max(playback) >= n_channels:
        raise UserError(
            f"{source} has no channel {max(playback) + 1}: give --playback channels from 1 to "
            f"{n_channels}"
        )
    if array is not None:
        # The playback may follow the array's own channels.
        n_added = sum(column >= array.n_channels for column in playback)
        array.check_channels(n_channels - n_added, source)
        layout = array.layout(chosen, warn)
    else:
        layout = chosen or _split(n_channels, source, devices, per_channel, playback)
    layout = replace(layout, playback=playback)
    if layout.n_channels > n_channels:
        raise UserError(
            f"{source} has {n_channels} channel{'s' * (n_channels > 1)}, so there is no channel "
            f"{layout.n_channels}: give --node channels from 1 to {n_channels}"
        )
    return layout


def describe_layout(layout: Layout) -> str:
    """The options that give this layout, such as `--node 1-3 --node right=4,6`."""
    return " ".join(
        f"--node {'' if name == f'node{number}' else f'{_quoted(name)}='}{format_channels(node)}"
        for number, (name, node) in enumerate(zip(layout.names, layout.nodes, strict=True), 1)
    )


def format_channels(columns: Iterable[int]) -> str:
    """The reverse of `parse_channels`."""
    parts = []
    for _, pairs in groupby(enumerate(columns), lambda pair: pair[1] - pair[0]):
        run = [str(column + 1) for _, column in pairs]
        parts += run if len(run) < 3 else [f"{run[0]}-{run[-1]}"]
    return ",".join(parts)


def name_channels(columns: Iterable[int]) -> str:
    """Such as `channel 2` or `channels 1-3`."""
    ordered = sorted(columns)
    return f"channel{'s' * (len(ordered) > 1)} {format_channels(ordered)}"


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[\w.-]+", name) else f'"{name}"'


def _split(
    n_channels: int, source: str, devices: Sequence[int], per_channel: bool, playback: Sequence[int]
) -> Layout:
    """A node per device, if any has several microphones; else runs of neighbouring ones."""
    microphones = [column for column in range(n_channels) if column not in playback]
    if not microphones:
        raise UserError(f"{source} has no channel but the playback: give the microphones too")
    spans = pairwise(accumulate(devices, initial=0))
    of_devices = [own for span in spans if (own := [k for k in range(*span) if k not in playback])]
    per_device = len(of_devices) > 1 and max(map(len, of_devices)) > 1
    most = MAX_NODES if per_channel and not per_device else MAX_CHANNELS
    if len(microphones) > most:
        raise UserError(
            f"{source} has {n_channels} channels, past the limit of {most}: choose some with --node"
        )
    if per_device:
        return Layout(of_devices)
    if per_channel or len(microphones) == 1:
        return Layout([[column] for column in microphones])
    return Layout([[microphones[k] for k in run] for run in split_evenly(len(microphones))])
