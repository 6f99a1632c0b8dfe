"""A room's recording for a Python program."""

import warnings
from dataclasses import dataclass
from os import PathLike
from typing import Any

from dansf_audio.errors import InputWarning
from dansf_audio.io.configurations import load_settings
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings
from dansf_audio.simulation.room import load_room
from dansf_audio.simulation.scene import simulate
from dansf_audio.simulation.shoebox import Real


@dataclass(frozen=True, eq=False)
class RenderedRoom:
    """What `simulate --parts` writes, in float32.

    settings: the default ones, with the room's own keys
    mixture, speech, noise: (samples, channels); the first is the sum of the others
    target, early_target: (samples, nodes)
    """

    sample_rate: int
    layout: Layout
    settings: Settings
    mixture: Real
    speech: Real
    noise: Real
    target: Real
    early_target: Real


def render_room(room: str | PathLike[str], **keys: Any) -> RenderedRoom:
    """Record a room file or a built-in room. `keys`, such as `snr_db=5`, replace the file's."""
    loaded = load_room(room, keys)
    settings, scene = loaded.configure(load_settings()), simulate(loaded)
    for line in scene.warnings:
        warnings.warn(line, InputWarning, stacklevel=2)
    return RenderedRoom(
        sample_rate=scene.sample_rate,
        layout=scene.layout,
        settings=settings,
        mixture=scene.mixture,
        speech=scene.speech,
        noise=scene.noise,
        target=scene.target,
        early_target=scene.early_target,
    )
