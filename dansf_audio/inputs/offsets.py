"""`--offset FILE=SECONDS`: the starts that the user knows."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dansf_audio.errors import UserError
from dansf_audio.io.takes import Take, TakeReader

_MOST_S = 86_400


class Offset(NamedTuple):
    """The file starts `start_s` after the first one. file: its path, or only its name."""

    file: str
    start_s: float


def parse_offsets(specs: Sequence[str]) -> tuple[Offset, ...]:
    offsets = []
    for spec in specs:
        file, _, seconds = spec.rpartition("=")
        try:
            start_s = float(seconds.strip().removesuffix("s").replace("\u2212", "-"))
        except ValueError:
            start_s = math.nan
        if not (file and abs(start_s) <= _MOST_S):
            raise UserError(
                f"--offset {spec}: give a file, and its start after the first file's in seconds, "
                f"up to {_MOST_S} either way, as in guest.wav=12.5"
            )
        offsets.append(Offset(file, start_s))
    return tuple(offsets)


def known_starts(offsets: Sequence[Offset], reader: TakeReader) -> dict[int, float]:
    """Map each track of a take that an offset names to its start in seconds."""
    if not offsets:
        return {}
    if not isinstance(reader, Take) or len(reader.tracks) < 2:
        raise UserError("--offset places a file among others: give them all, with --take")
    paths = [files[0].path for files in reader.tracks]
    starts_s: dict[int, float] = {}
    for file, start_s in offsets:
        tracks = [k for k, path in enumerate(paths) if path.resolve() == Path(file).resolve()]
        tracks = tracks or [k for k, path in enumerate(paths) if path.name == file]
        if len(tracks) != 1:
            raise UserError(
                f"--offset {file} names {'several files' if tracks else 'no file'} of this take: "
                f"give one of {', '.join(map(str, paths))}"
            )
        if tracks[0] in starts_s:
            raise UserError(f"--offset is given twice for {file}: keep one")
        if tracks[0] == 0 and start_s:
            raise UserError(
                f"--offset {file}: starts count from this file, since it is the first: "
                f"give the other files an offset of {-start_s:g} instead"
            )
        starts_s[tracks[0]] = start_s
    return starts_s
