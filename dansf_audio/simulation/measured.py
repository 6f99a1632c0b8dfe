"""A source's measured impulse responses, from an audio file or a SOFA file."""

import os
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import numpy as np
import soxr

from dansf_audio.errors import UserError
from dansf_audio.io.audio_files import BLOCK_SAMPLES, AudioFile
from dansf_audio.io.channels import name_channels
from dansf_audio.simulation.responses import EARLY_S, LEAD_S, onsets
from dansf_audio.simulation.schema import Room, Source
from dansf_audio.simulation.shoebox import Real
from dansf_audio.simulation.sofa import read_measurement

MAX_RESPONSE_S = 12.0


def load_response(
    room: Room, source: Source, n_microphones: int, warn: Callable[[str], None]
) -> Real:
    """(microphones, taps) at the room's rate, with the file's gain, and LEAD_S late as all are."""
    assert source.response is not None
    path = room.resolve(source.response)
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file fails on a long name)
        raise UserError(f"there is no response {path}: give a path from the room file's folder")
    if path.suffix.casefold() == ".sofa":
        taps, rate = read_measurement(path, source.measurement, source.azimuth_deg, MAX_RESPONSE_S)
    elif source.measurement is None and source.azimuth_deg is None:
        taps, rate = _read_audio(path, warn)
    else:
        raise UserError(f"{path} is no SOFA file: remove measurement and azimuth_deg")

    channels = source.channels or range(1, len(taps) + 1)
    if max(channels) > len(taps) or len(set(channels)) < len(channels):
        raise UserError(f"{path} has channels 1 to {len(taps)}: name each at most once in channels")
    if len(channels) != n_microphones:
        raise UserError(
            f"{path} gives {len(channels)} channels, and the listeners and devices have "
            f"{n_microphones} microphones: set their microphones, or choose by channels = [...]"
        )
    taps = taps[[channel - 1 for channel in channels]]
    if not (np.isfinite(taps).all() and taps.any()):
        raise UserError(f"{path} is silent or has samples that are not numbers: give another file")
    if silent := [
        channel - 1 for channel, row in zip(channels, taps, strict=True) if not row.any()
    ]:
        warn(f"{path.name} is silent in {name_channels(silent)}")

    # The margins hold the ringing of the resampler.
    lead = round(LEAD_S * rate)
    taps = np.pad(taps, [(0, 0), (lead, lead)])
    if rate != room.sample_rate:
        taps = soxr.resample(taps.T, rate, room.sample_rate, "VHQ").T * (rate / room.sample_rate)
    return taps.astype(np.float32)


def early_taps(response: Real, sample_rate: int) -> Real:
    """Cut measured responses (microphones, taps) off EARLY_S after each one's direct sound."""
    ends = onsets(response) + round(EARLY_S * sample_rate)
    return (response * (np.arange(response.shape[1]) < ends[:, None]))[:, : ends.max()]


def _read_audio(path: Path, warn: Callable[[str], None]) -> tuple[Real, float]:
    file = AudioFile(path)
    most = round(MAX_RESPONSE_S * file.sample_rate)
    samples = np.concatenate(list(islice(file.blocks(), most // BLOCK_SAMPLES + 1)))
    if len(samples) > most:
        raise UserError(
            f"{path} is longer than {MAX_RESPONSE_S:g} s: give impulse responses, not a recording"
        )
    for line in file.warnings:
        warn(line)
    return samples.T, file.sample_rate
