"""`--vary KEY=A,B,C`: the combinations of settings that a sweep runs."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from dansf_audio.errors import UserError
from dansf_audio.evaluation.problems import BUILT_IN, ProblemFile
from dansf_audio.inputs.options import JobOptions
from dansf_audio.io.configurations import load_settings, override
from dansf_audio.io.text import suggestion
from dansf_audio.settings import Settings

MAX_VARIATIONS = 1000
ROOM_KEYS = ("snr_db", "sensor_noise_db", "rt60_s", "duration_s", "sample_rate", "seed")
# Every run has all modes, and edges hold commas.
_KEYS = ("config", *sorted({*Settings.model_fields, *ROOM_KEYS} - {"mode", "edges"}))


@dataclass(frozen=True)
class Variation:
    """One combination, and the options that it gives.

    values: each varied key's value, as the user wrote it
    """

    values: Mapping[str, str]
    options: JobOptions
    problem: ProblemFile | None = None

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.values.items())


def parse_grid(texts: Sequence[str]) -> dict[str, list[str]]:
    """Each key of the `--vary` options, with its values as text."""
    grid: dict[str, list[str]] = {}
    for text in texts:
        name, _, listed = text.partition("=")
        key = name.strip().lstrip("-").replace("-", "_").casefold()
        values = [value.strip() for value in listed.split(",")]
        if key == "mode":
            raise UserError("every evaluation compares all modes: leave out --vary mode")
        if key not in _KEYS:
            raise UserError(
                f"--vary {text}: {name.strip()!r} cannot be varied{suggestion(key, _KEYS)}: "
                f"give config, a key of a configuration, or one of {', '.join(ROOM_KEYS)}"
            )
        if not all(values):
            raise UserError(f"--vary {text} lacks a value: write KEY=A,B,C, as in rank=1,2")
        if key in grid or len({_value(value) for value in values}) < len(values):
            raise UserError(f"--vary {text} repeats a key or a value: give each once")
        grid[key] = values
    if (count := math.prod(map(len, grid.values()))) > MAX_VARIATIONS:
        raise UserError(
            f"--vary gives {count} settings, past the limit of {MAX_VARIATIONS}: cut it"
        )
    return grid


def vary(options: JobOptions, grid: Mapping[str, Sequence[str]]) -> list[Variation]:
    """Every combination, checked. Varied keys count as flags, and so override a room's own."""
    if fixed := [key for key in grid if key in options.flags]:
        raise UserError(f"{fixed[0]} is both given and varied: keep one")
    problems = {
        text: ProblemFile.parse(text) for text in grid.get("problem", ()) if text not in BUILT_IN
    }
    variations = []
    for texts in product(*grid.values()):
        plain = Variation(dict(zip(grid, texts, strict=True)), options)
        problem = problems.get(plain.values.get("problem", ""))
        keys = {key: _value(text) for key, text in plain.values.items()}
        flags = {key: value for key, value in keys.items() if key in Settings.model_fields}
        if problem is not None:
            del flags["problem"]
        settings = options.settings
        if "config" in keys:
            settings = load_settings(plain.values["config"], options.flags)
        varied = replace(
            options,
            settings=override(settings, flags, where=f"--vary {plain.label}"),
            flags={**options.flags, **flags},
            room_keys={key: value for key, value in keys.items() if key in ROOM_KEYS},
        )
        variations.append(Variation(plain.values, varied, problem))
    return variations


def _value(text: str) -> Any:
    """A number, true, false or none as such, and anything else as text."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.casefold(), text.strip("\"'"))
