"""Who spoke when, as entries of a report and as an RTTM file."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

RTTM = "turns.rttm"


def describe_turns(
    turns: Iterable[tuple[int, float, float]], names: Sequence[str], duration_s: float
) -> list[dict[str, Any]]:
    """The report's `turns`, from (node, start, end) in seconds, cut to the recording's length."""
    spans = ((k, round(start, 3), min(round(end, 3), duration_s)) for k, start, end in turns)
    return [
        {"node": names[k], "start_s": start, "end_s": end} for k, start, end in spans if start < end
    ]


def describe_tracks(
    names: Sequence[str],
    suffix: str,
    azimuths_deg: Sequence[float | None],
    turns: Sequence[Mapping[str, Any]],
) -> list[dict[str, Any]]:
    """The report's `tracks`: each person's file, direction, and time in the report's `turns`."""
    return [
        {
            "name": name,
            "file": name + suffix,
            "azimuth_deg": None if azimuth is None else round(azimuth, 1),
            "speech_s": round(
                sum(t["end_s"] - t["start_s"] for t in turns if t["node"] == name), 3
            ),
        }
        for name, azimuth in zip(names, azimuths_deg, strict=True)
    ]


def write_rttm(path: Path, recording: str, turns: Sequence[Mapping[str, Any]]) -> None:
    """Write a report's `turns` as the speaker turns of the recording with that name."""
    names = sorted({turn["node"] for turn in turns}, key=lambda name: (_word(name) != name, name))
    speakers: dict[str, str] = {}
    for name in names:
        speaker = _word(name)
        while speaker in speakers.values():
            speaker += "_"
        speakers[name] = speaker
    lines = (
        f"SPEAKER {_word(recording)} 1 {turn['start_s']:.3f} {turn['end_s'] - turn['start_s']:.3f} "
        f"<NA> <NA> {speakers[turn['node']]} <NA> <NA>\n"
        for turn in turns
    )
    path.write_text("".join(lines), encoding="utf-8", errors="backslashreplace", newline="\n")


def _word(name: str) -> str:
    """RTTM separates its fields by white space, and cannot quote it."""
    return re.sub(r"\s", "_", name)
