"""Audiogram files: a CSV table in any of three layouts, or TOML."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from dansf_audio.audiogram import FREQUENCY_RANGE_HZ, Audiogram
from dansf_audio.errors import UserError
from dansf_audio.io.text import read_text, read_toml, validate

# Where it stands, for messages; the ear; the frequency and the threshold as they were written.
Point = tuple[str, str, str, str]
# Where it stands, and its cells by column.
Row = tuple[str, dict[int, str]]

# The first role that has one of a heading's words is the column's.
_ROLES = {
    # Clinics export these beside the air-conduction thresholds.
    "other": {"bone", "bc", "ucl", "ull", "ldl", "mcl", "aided", "note", "notes", "comment"},
    "left": {"left", "l", "le"},
    "right": {"right", "r", "re"},
    "frequency": {"frequency", "frequencies", "freq", "f", "hz", "khz"},
    "threshold": {"threshold", "thresholds", "level", "loss", "db", "hl", "dbhl"},
    "ear": {"ear", "side"},
}
_EARS = ("left", "right")
_SUMMARIES = {"pta", "average", "mean", "total"}
_NOT_MEASURED = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "dnt", "cnt"}
_NUMBER = r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,2})?)"


class _Document(BaseModel):
    model_config = ConfigDict(extra="forbid")

    frequencies_hz: list[Any] | None = None
    left: Any
    right: Any


def read_audiogram(path: str | Path) -> Audiogram:
    """Thresholds in dB HL for both ears. A name that ends in .toml is TOML, any other is CSV."""
    path = Path(path)
    if path.suffix.lower() == ".toml":
        points = _toml_points(validate(_Document, read_toml(path), str(path)))
    else:
        points = _csv_points(read_text(path))
    try:
        return _audiogram(points)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def _audiogram(points: Iterable[Point]) -> Audiogram:
    ears: dict[str, list[tuple[float, float]]] = {ear: [] for ear in _EARS}
    for where, ear, frequency, threshold in points:
        hertz = _frequency(frequency)
        if hertz is None:
            raise UserError(f"{where}: {frequency[:40]!r} is no frequency: give one, such as 500")
        if _plain(threshold) in _NOT_MEASURED:
            continue
        level = _threshold(threshold)
        if level is None:
            raise UserError(
                f"{where}: the {ear} ear's {threshold[:40]!r} is no threshold: give dB HL (for no "
                "response, the highest level tried), or nothing if it was not measured"
            )
        ears[ear].append((hertz, level))
    for ear, thresholds in ears.items():
        if not thresholds:
            raise UserError(f"the {ear} ear has no thresholds: give them, 0 for normal hearing")
    return Audiogram(**ears)


def _toml_points(document: _Document) -> Iterator[Point]:
    for ear in _EARS:
        values, frequencies = getattr(document, ear), document.frequencies_hz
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
            yield f"at {str(frequency)[:40]!r}", ear, str(frequency), str(value)


def _csv_points(text: str) -> Iterator[Point]:
    """The points of a table, read with the first delimiter that yields a header."""
    for delimiter in ",;\t| ":
        rows = _rows(text, delimiter)
        for _, header in rows:
            if _is_header(header):
                yield from _table_points(header, rows)
                return
    raise UserError(
        "no header says which ear is which: save it as CSV, with the header frequency,left,right"
    )


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = {column: cell.strip() for column, cell in enumerate(row) if cell.strip()}
            if cells:
                yield f"line {reader.line_num}", cells
    except csv.Error as error:
        raise UserError(f"line {reader.line_num} is not CSV ({error}): save it as CSV") from None


def _is_header(cells: dict[int, str]) -> bool:
    roles = {_role(cell) for cell in cells.values()}
    if "frequency" in roles and (roles & set(_EARS) or roles >= {"ear", "threshold"}):
        return True
    return bool(_frequency_columns(cells))


def _frequency_columns(header: dict[int, str]) -> dict[int, str]:
    """Those of a table with a row per ear; none if these cells are no such header."""
    columns = {column: cell for column, cell in header.items() if _frequency(cell)}
    hertz = {_frequency(cell) for cell in columns.values()}
    return columns if hertz >= {500, 2000} else {}


def _table_points(header: dict[int, str], rows: Iterator[Row]) -> Iterator[Point]:
    columns: dict[str | None, list[int]] = {}
    for column, heading in header.items():
        columns.setdefault(_role(heading), []).append(column)
    across = _frequency_columns(header)

    for where, cells in rows:
        if cells == header or _is_remark(list(cells.values())):
            continue
        if max(cells) > max(header):
            raise UserError(
                f"{where} has more cells than the header: "
                "name every column, and quote any number that has a comma"
            )
        if across:
            yield from _points_of_one_ear(header, across, where, cells)
            continue
        frequency = cells.get(_column(columns, "frequency"), "")
        if any(ear in columns for ear in _EARS):
            yield from ((where, e, frequency, cells.get(_column(columns, e), "")) for e in _EARS)
        elif not any(_plain(cell) in _ROLES["other"] for cell in cells.values()):
            ear = _ear(cells.get(_column(columns, "ear"), ""), where)
            yield where, ear, frequency, cells.get(_column(columns, "threshold"), "")


def _points_of_one_ear(
    header: dict[int, str], frequencies: dict[int, str], where: str, cells: dict[int, str]
) -> Iterator[Point]:
    """The points of one ear's row. A mistyped frequency is kept, so that it is refused."""
    labels, thresholds = [], []
    for column, cell in cells.items():
        heading = header.get(column, "")
        if _words(heading) & (_ROLES["other"] | _SUMMARIES):
            continue
        stray_number = column > min(frequencies) and _threshold(cell) is not None
        if column in frequencies or heading[:1].isdigit() or stray_number:
            thresholds.append((heading, cell))
        else:
            labels.append(cell)
    label = " ".join(labels)
    if _role(label) != "other":
        ear = _ear(label, where)
        yield from ((where, ear, heading, cell) for heading, cell in thresholds)


def _is_remark(cells: list[str]) -> bool:
    """A comment, a row of units, an average or a footer: nothing that could be a threshold."""
    first = cells[0]
    if first.startswith("#") or _words(first) & _SUMMARIES or not re.search(r"\d", "".join(cells)):
        return True
    return len(cells) == 1 and first[0].isalpha() and _role(first) not in _EARS


def _column(columns: dict[str | None, list[int]], role: str) -> int:
    found = columns.get(role, [])
    if len(found) != 1:
        raise UserError(f"the header has {len(found)} columns for {role!r}: give exactly one")
    return found[0]


def _ear(label: str, where: str) -> str:
    named = [ear for ear in _EARS if _words(label) & _ROLES[ear]]
    if len(named) != 1:
        raise UserError(f"{where}: {label[:40]!r} names no one ear: write left or right")
    return named[0]


def _role(heading: str) -> str | None:
    words = _words(heading)
    return next((role for role, names in _ROLES.items() if words & names), None)


def _words(text: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
    return set(re.findall(r"[^\W\d_]+", spaced.lower()))


def _plain(text: str) -> str:
    """In lower case, without spaces or invisible marks, and with one kind of minus sign."""
    text = unicodedata.normalize("NFKC", text).lower()
    return re.sub(
        r"[\s'\u2019\u200b-\u200f\ufeff]", "", re.sub(r"[\u2010-\u2015\u2212]", "-", text)
    )


def _frequency(text: str) -> float | None:
    """In Hz. A number up to 20 is in kHz, so 1,500 and 1.500 are right on either reading."""
    ungrouped = re.sub(r"^(\d+)[.,](\d{3}[.,]\d+)", r"\1\2", _plain(text))
    number = re.fullmatch(_NUMBER + "(k?)(?:hz)?", ungrouped)
    if number is None:
        return None
    value = float(number[1].replace(",", "."))
    return round(1000 * value, 3) if number[2] or value <= FREQUENCY_RANGE_HZ[1] / 1000 else value


def _threshold(text: str) -> float | None:
    number = re.fullmatch(_NUMBER + r"(?:db\(?(?:hl)?\)?)?", _plain(text))
    return None if number is None else float(number[1].replace(",", "."))
