"""Microphone arrays that are known by name: their raw channels, nodes and geometry."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from dansf_audio.errors import UserError
from dansf_audio.io.text import suggestion
from dansf_audio.layout import Layout, Position


@dataclass(frozen=True)
class MicrophoneArray:
    """A microphone array. Channels count from 1 here, as on the makers' drawings.

    microphones: raw channel -> (x, y) in mm on the drawing, x to the right and y to the front
    nodes: left, right, then any others
    device_names: parts of the names that sound systems give it, in lower case
    short_cause: the likely reason for a stream with too few channels, and the cure
    other_channels: what the channels that are not microphones carry
    sample_rate: the rate to ask for, if the array has one of its own
    """

    name: str
    title: str
    n_channels: int
    microphones: Mapping[int, tuple[int, int]]
    nodes: tuple[tuple[int, ...], ...]
    device_names: tuple[str, ...]
    short_cause: str
    other_channels: Mapping[int, str] = field(default_factory=dict)
    sample_rate: int | None = None

    @property
    def positions(self) -> tuple[Position, ...]:
        """Metres per channel, x to the front and y to the left; the centre if not a microphone."""
        drawn = (self.microphones.get(channel + 1, (0, 0)) for channel in range(self.n_channels))
        return tuple((y / 1000, -x / 1000, 0.0) for x, y in drawn)

    @property
    def description(self) -> str:
        """What reports record of the array, and reruns compare."""
        return self.name

    def check_channels(self, n_channels: int, source: str) -> None:
        """Refuse a file or device, named `source`, that cannot hold the raw microphones."""
        needed = max(self.microphones)
        if n_channels < needed:
            raise UserError(
                f"{source} has {n_channels} input channel{'s' * (n_channels != 1)}, but the "
                f"{self.title} needs {self.n_channels}: {self.short_cause}"
            )

    def layout(
        self, chosen: Layout | None = None, warn: Callable[[str], None] | None = None
    ) -> Layout:
        """The preset's nodes, or the user's `chosen` ones, with the array's geometry.

        A chosen channel that is not a microphone is left out, and named to `warn`.
        """
        if chosen is None:
            nodes = [[channel - 1 for channel in node] for node in self.nodes]
            return Layout(nodes, positions=self.positions)
        raw = f"{min(self.microphones)}-{max(self.microphones)}"
        if chosen.n_channels > self.n_channels:
            raise UserError(f"the {self.title} has no channel {chosen.n_channels}: use {raw}")
        nodes = [
            [column for column in node if column + 1 in self.microphones] for node in chosen.nodes
        ]
        for name, kept in zip(chosen.names, nodes, strict=True):
            if not kept:
                raise UserError(f"{name} has no microphone of the {self.title}: use channels {raw}")
        for channel, content in self.other_channels.items():
            if warn and any(channel - 1 in node for node in chosen.nodes):
                warn(f"channel {channel} of the {self.title} is {content}: carrying on without it")
        return replace(chosen, nodes=nodes, positions=self.positions)


_PROCESSED = "its own processed output, not a microphone"
_DRIVER = "choose its hardware device (hw:, WASAPI or WDM-KS), and close programs that hold it"
_GRID = (-63, -21, 21, 63)

_PRESETS = (
    MicrophoneArray(
        "respeaker-usb",
        "ReSpeaker USB v2",
        n_channels=6,
        microphones={2: (-32, 0), 3: (0, -32), 4: (32, 0), 5: (0, 32)},
        nodes=((2, 3), (4, 5)),
        device_names=("respeaker 4 mic array", "respeaker mic array", "arrayuac10"),
        short_cause="the one-channel firmware has no raw microphones, so flash the 6-channel one",
        other_channels={1: _PROCESSED, 6: "a loopback of its playback, not a microphone"},
        sample_rate=16_000,
    ),
    MicrophoneArray(
        "xvf3800",
        "reSpeaker XVF3800",
        n_channels=6,
        microphones={3: (33, -33), 4: (33, 33), 5: (-33, 33), 6: (-33, -33)},
        nodes=((5, 6), (4, 3)),
        device_names=("xvf3800",),
        short_cause="the standard firmware has no raw microphones, so flash the 6-channel one",
        other_channels={1: _PROCESSED, 2: _PROCESSED},
        sample_rate=16_000,
    ),
    MicrophoneArray(
        "uma8",
        "miniDSP UMA-8",
        n_channels=8,
        microphones=dict(
            enumerate([(0, 0), (0, 43), (37, 21), (37, -21), (0, -43), (-37, -21), (-37, 21)], 1)
        ),
        nodes=((7, 6, 2, 1), (3, 4, 5)),
        device_names=("micarray raw", "micarray dsp", "uma-8", "uma8"),
        short_cause="the DSP firmware has no raw microphones, so flash the raw one",
        other_channels={8: "a spare input with no microphone"},
        sample_rate=48_000,
    ),
    MicrophoneArray(
        "uma16",
        "miniDSP UMA-16",
        n_channels=16,
        microphones=dict(
            enumerate(
                [(x, y) for y in _GRID for x in _GRID[2:]]
                + [(x, y) for y in reversed(_GRID) for x in _GRID[:2]],
                1,
            )
        ),
        nodes=((9, 10, 11, 12), (8, 7, 6, 5), (15, 16, 13, 14), (2, 1, 4, 3)),
        device_names=("micarray16", "uma-16", "uma16"),
        short_cause=_DRIVER,
    ),
    MicrophoneArray(
        "ps3eye",
        "PS3 Eye",
        n_channels=4,
        microphones={1: (-30, 0), 2: (10, 0), 3: (-10, 0), 4: (30, 0)},
        nodes=((1, 3), (4, 2)),
        device_names=("usb camera-b4.", "playstation eye", "ps3 eye"),
        short_cause=_DRIVER,
    ),
    MicrophoneArray(
        "kinect",
        "Kinect 360",
        n_channels=4,
        microphones={1: (-113, 0), 2: (36, 0), 3: (76, 0), 4: (113, 0)},
        nodes=((1, 2), (3, 4)),
        device_names=("kinect usb audio",),
        short_cause=f"load its audio firmware, {_DRIVER}",
        sample_rate=16_000,
    ),
)

ARRAYS: Mapping[str, MicrophoneArray] = {array.name: array for array in _PRESETS}


def find_array(name: str) -> MicrophoneArray:
    """The preset that `--array` names."""
    key = name.strip().casefold()
    if key in ARRAYS:
        return ARRAYS[key]
    guess = suggestion(key, ARRAYS)
    raise UserError(f"there is no array preset {name!r}{guess}: choose from {', '.join(ARRAYS)}")


def recognise_array(device_name: str) -> MicrophoneArray | None:
    """The preset for a sound device of this name, if there is one."""
    name = device_name.casefold()
    return next((a for a in _PRESETS if any(part in name for part in a.device_names)), None)
