"""Audiogram files: tables as people and clinics write them, or TOML.

An audiogram sets the gain in someone's ear. So what is unclear is refused, and what is ignored gets
an `InputWarning`.
"""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from dansf_audio.audiogram import Audiogram
from dansf_audio.errors import InputWarning, UserError
from dansf_audio.io.audiograms import cells
from dansf_audio.io.audiograms.tables import Point, read_points
from dansf_audio.io.text import read_text, read_toml, validate

_MOST_LISTED = 8


class _Document(BaseModel):
    model_config = ConfigDict(extra="forbid")

    frequencies_hz: list[Any] | None = None
    left: Any
    right: Any


def read_audiogram(path: str | Path) -> Audiogram:
    """Thresholds in dB HL for both ears. A name that ends in .toml is TOML, any other a table."""
    path = Path(path)
    ignored: list[str] = []
    if path.suffix.lower() == ".toml":
        points = _toml_points(validate(_Document, read_toml(path), str(path)))
    else:
        points = read_points(read_text(path), ignored)
    try:
        return _audiogram(points)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    finally:
        if ignored := list(dict.fromkeys(ignored)):
            more = len(ignored) - _MOST_LISTED
            listed = ", ".join(ignored[:_MOST_LISTED]) + f", and {more} more" * (more > 0)
            message = f"{path}: ignored, as no air-conduction thresholds: {listed}"
            warnings.warn(message, InputWarning, stacklevel=2)


def _audiogram(points: Iterable[Point]) -> Audiogram:
    measured = [point for point in points if _is_measured(point)]
    left, right = ([point for point in measured if point.ear == ear] for ear in cells.EARS)
    return Audiogram(_ear("left", left), _ear("right", right))


def _is_measured(point: Point) -> bool:
    if cells.plain(point.threshold) != cells.UNAIDED and cells.frequency(point.frequency) is None:
        raise UserError(
            f"{point.where}: {point.frequency[:40]!r} is no frequency: give one, such as 500"
        )
    return cells.plain(point.threshold) not in cells.NOT_MEASURED


def _ear(ear: str, points: list[Point]) -> list[tuple[float, float]] | None:
    """One ear's (frequency, threshold) pairs, or None if it is to be left unaided."""
    written = {cells.plain(point.threshold) for point in points}
    leave = f"to leave that ear unaided, write {cells.UNAIDED} in place of its thresholds"
    if not points:
        raise UserError(f"the {ear} ear has no thresholds: give them, or, {leave}")
    if written <= cells.NO_RESPONSE:
        raise UserError(f"the {ear} ear has no response at all, so no gain can help it: {leave}")
    if written - cells.NO_RESPONSE == {cells.UNAIDED}:
        return None
    pairs = []
    for point in points:
        level = cells.threshold(point.threshold)
        if level is None:
            raise UserError(
                f"{point.where}: the {ear} ear's {point.threshold[:40]!r} is no threshold: give dB "
                "HL (for no response, the highest level tried), or nothing if it was not measured"
            )
        if cells.unknown_words(point.label) != cells.unknown_words(points[0].label):
            raise UserError(
                f"{point.where}: {point.label[:40]!r} and {points[0].label[:40]!r} may be "
                "different measurements: keep only the air-conduction thresholds"
            )
        pairs.append((cells.frequency(point.frequency) or 0.0, level))
    return pairs


def _toml_points(document: _Document) -> Iterator[Point]:
    for ear in cells.EARS:
        values, frequencies = getattr(document, ear), document.frequencies_hz
        if isinstance(values, str) and cells.plain(values) == cells.UNAIDED:
            frequencies, values = [""], [values]
        if isinstance(values, dict):
            frequencies, values = list(values), list(values.values())
        if not isinstance(values, list) or len(values) != len(frequencies or ()):
            raise UserError(
                f"{ear} needs one threshold for each of frequencies_hz: "
                "give two lists of one length, with nan where nothing was measured"
            )
        for frequency, value in zip(frequencies or (), values, strict=True):
            if isinstance(value, dict):
                raise UserError(f"[{ear}] has a key with a dot: give whole Hz, such as 500 = 30")
            yield Point(f"at {str(frequency)[:40]!r}", ear, str(frequency), str(value))
