"""The four layouts of an audiogram table: by frequency, by ear, by threshold, and in blocks."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from dansf_audio.errors import UserError
from dansf_audio.io.audiograms import cells
from dansf_audio.io.audiograms.cells import EARS

_MOST_FILLED = 20_000  # characters in cells; a real table has a few hundred
_MOST_CHARACTERS = 500_000  # since a spreadsheet can save thousands of empty cells
_IN_PLACE_OF_NUMBERS = {"nr", cells.UNAIDED}
_SPREADSHEET_ERROR = r"#+|#[¡¿]?[A-ZÄÖÜ/0.]+[!?]?"
# The frequency ends at its unit, or else at a comma and a space, another delimiter, or a comma.
_BLOCK_LINES = (
    r"(?i)([\w\s.,]{0,8}\d\s*k?hz)[\s,;:=|]*(.*)",
    r"([^\s;:=|]+?),?[\s;:=|]+(.*)",
    r"([^,]*),?(.*)",
)


class Point(NamedTuple):
    """One threshold as it was written.

    where: its place in the file, for messages
    label: the text that named its ear
    """

    where: str
    ear: str
    frequency: str
    threshold: str
    label: str = ""


class _Row(NamedTuple):
    where: str
    cells: dict[int, str]  # by column, without the empty ones

    @property
    def text(self) -> str:
        return " ".join(self.cells.values())

    def __str__(self) -> str:
        return f"{self.where} ({self.text[:30]})"


def read_points(text: str, ignored: list[str]) -> Iterator[Point]:
    """The air-conduction thresholds. Every other row or column with numbers goes to `ignored`."""
    if len(text) > _MOST_CHARACTERS or len(re.findall(r"[^\s,;]", text)) > _MOST_FILLED:
        raise UserError("it is too long for an audiogram: keep only one person's table")
    for delimiter in ",;\t| ":  # the one that gives a header
        rows = list(_rows(text, delimiter))
        if any(_is_header(row.cells) for row in rows):
            yield from _table_points(rows, delimiter, ignored)
            return
    yield from _block_points(text, ignored)


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            filled = {column: cell.strip() for column, cell in enumerate(row) if cell.strip()}
            if filled and not _is_comment(list(filled.values())):
                yield _Row(f"line {reader.line_num}", filled)
    except csv.Error as error:
        raise UserError(f"line {reader.line_num} is not CSV ({error}): save it as CSV") from None


def _is_comment(row: list[str]) -> bool:
    """Whether a row starts with #, other than in a spreadsheet's #REF! or ####, or in a header."""
    is_error = re.fullmatch(_SPREADSHEET_ERROR, row[0]) and row[0] != "#" and len(row) > 1
    if is_error and all(cells.threshold(cell) is not None for cell in row[1:2]):
        return False
    return row[0].startswith("#") and not _is_header(dict(enumerate(row)))


def _is_header(row: dict[int, str]) -> bool:
    roles = {cells.role(cell) for cell in row.values()}
    if "frequency" in roles and (roles & set(EARS) or roles >= {"ear", "threshold"}):
        return not any(cells.threshold(cell) is not None for cell in row.values())
    return bool(_frequency_columns(row))


def _frequency_columns(header: dict[int, str]) -> dict[int, str]:
    """The columns of a table with a row per ear; none if these cells are no such header."""
    columns = {column: cell for column, cell in header.items() if cells.frequency(cell)}
    hertz = {cells.frequency(cell) for cell in columns.values()}
    return columns if hertz >= {500, 2000} else {}


def _table_points(rows: list[_Row], delimiter: str, ignored: list[str]) -> Iterator[Point]:
    """The points of one or more tables, of which a title may mark some as other measurements."""
    header: dict[int, str] = {}
    other_title, n_rows = "", 0
    for row in rows:
        first, has_digits = next(iter(row.cells.values())), bool(re.search(r"\d", row.text))
        is_data = has_digits or (delimiter != " " and any(map(cells.ears, row.cells.values())))
        below_header = bool(header) and not n_rows and delimiter != " "
        if _is_header(row.cells) and (not header or _repeats(header, row.cells)):
            header = row.cells
            _check_unit(row)
        elif len(row.cells) > 1 and below_header and not is_data:  # units, or AC and BC
            _check_unit(row)
            if not _frequency_columns(header):
                below = {k: f"{header.get(k, '')} {cell}".strip() for k, cell in row.cells.items()}
                header = header | below
        elif _is_title(row) or not (is_data or cells.words(row.text) & _IN_PLACE_OF_NUMBERS):
            if _is_other(row.text) and not cells.mentions(row.text, "negation"):
                other_title = str(row)
            elif _is_air(row.text):
                other_title = ""
            ignored += [str(row)] * (bool(header) and has_digits)
        elif not header:
            if cells.frequency(first) or (has_digits and cells.ears(first)):
                ignored.append(f"{row} above the header")
        elif other_title:
            ignored.append(f"the rows under {other_title}")
        elif cells.mentions(first, "summary"):
            ignored.append(str(row))
        else:
            _check_width(header, row, delimiter)
            n_rows += 1
            read = _points_of_ear if _frequency_columns(header) else _points_of_frequency
            yield from read(header, row, ignored)


def _is_title(row: _Row) -> bool:
    """Whether a row is one cell of text, and not an ear's row with the wrong delimiter."""
    first, *others = row.cells.values()
    return not others and first[0].isalpha() and not (cells.ears(first) and re.search(r"\d", first))


def _repeats(header: dict[int, str], row: dict[int, str]) -> bool:
    """Whether a row that could be a header is one of the same layout, and so not a row of data."""
    return bool(_frequency_columns(header)) == bool(_frequency_columns(row))


def _check_width(header: dict[int, str], row: _Row, delimiter: str) -> None:
    if max(row.cells) > max(header):
        raise UserError(
            f"{row.where} has more cells than the header: "
            "name every column, and quote any number that has a comma"
        )
    if delimiter == " " and len(row.cells) < len(header) and not _is_other(row.text):
        if cells.UNAIDED in cells.words(row.text):
            return
        raise UserError(
            f"{row.where} has fewer cells than the header, and spaces do not show which is empty: "
            "write - where nothing was measured"
        )


def _check_unit(row: _Row) -> None:
    for cell in row.cells.values():
        if cells.words(cell) & {"spl", "dbspl"} and not _is_other(cell):
            raise UserError(f"{row.where}: {cell[:40]!r} is not in dB HL: give hearing levels")


def _points_of_frequency(header: dict[int, str], row: _Row, ignored: list[str]) -> Iterator[Point]:
    """The points of a row that has one frequency, and a column per ear or a column for the ear."""
    columns: dict[str | None, list[int]] = {}
    for column, heading in header.items():
        columns.setdefault(cells.role(heading), []).append(column)
    by_ear = "ear" not in columns or any(ear in columns for ear in EARS)
    roles = ("frequency", *EARS) if by_ear else ("frequency", "ear", "threshold")
    for role in roles:
        if len(found := columns.get(role, [])) != 1:
            raise UserError(f"the header has {len(found)} columns for {role!r}: give exactly one")
    used = [columns[role][0] for role in roles]
    frequency, *rest = (row.cells.get(column, "") for column in used)
    ignored += (
        f"the column {header.get(column, column + 1)!r:.40}"
        for column, cell in row.cells.items()
        if column not in used and cells.threshold(cell) is not None
    )
    kinds = [row.cells.get(column, "") for column in columns.get("kind", ())]
    label = " ".join(kinds if by_ear else [rest[0], *kinds]).strip()
    # In any other column, only a cell that says nothing else marks the row.
    others = (cell for column, cell in row.cells.items() if column not in used)
    marks = [cell for cell in others if _is_other(cell) and not cells.unknown_words(cell)]
    if _is_other(label) or marks:
        ignored.append(str(row))
    elif by_ear:
        yield from (Point(row.where, ear, frequency, rest[k], label) for k, ear in enumerate(EARS))
    else:
        yield Point(row.where, _one_ear(rest[0], row.where), frequency, rest[1], label)


def _points_of_ear(header: dict[int, str], row: _Row, ignored: list[str]) -> Iterator[Point]:
    """The points of one ear's row. A mistyped frequency is kept, so that it is refused."""
    frequencies, labels, thresholds = _frequency_columns(header), [], []
    for column, cell in row.cells.items():
        heading, is_number = header.get(column, ""), cells.threshold(cell) is not None
        # Before the thresholds, there may be a row number, or a column such as id or age.
        is_word = re.fullmatch(r"[^\W\d]\D*", heading) or (column == 0 and heading in ("", "#"))
        is_index = is_word and column < min(frequencies)
        if cells.role(heading) in ("other", "note") or cells.mentions(heading, "summary"):
            ignored += [f"the column {heading!r:.40}"] * is_number
        elif column in frequencies or heading[:1].isdigit() or (is_number and not is_index):
            thresholds.append((heading, cell))
        elif is_number:
            ignored.append(f"the column {heading!r:.40}")
        else:
            labels.append(cell)
    label = " ".join(labels)
    if _is_other(label) or cells.role(label) in ("note", "summary"):
        ignored.append(str(row))
        return
    _check_unit(row)
    # An abbreviation such as AD counts only on its own, so a name beside it must not hide it.
    ear = _one_ear(" ".join(filter(cells.ears, labels)) or label, row.where)
    yield from (Point(row.where, ear, heading, cell, label) for heading, cell in thresholds)


def _block_points(text: str, ignored: list[str]) -> Iterator[Point]:
    """The points of lines such as `500 Hz 30 dB`, under titles that name an ear."""
    title, other_section, found = None, None, False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.replace('"', "").strip(" \t,;|")[:200]
        row = _Row(f"line {number}", {0: line})
        if not line or _is_comment(line.split(",")):
            continue
        parts = next(filter(None, (re.fullmatch(way, line) for way in _BLOCK_LINES)))
        first, second = parts.groups()
        is_data = re.search(r"\d", first) or line[0] == "#" or cells.plain(line) == cells.UNAIDED
        if not is_data and len(cells.ears(line)) == 1:
            title = row
            _check_unit(row)
            other_section = None if _is_air(line) else other_section
        elif not is_data and (_is_other(line) or _is_air(line)):
            other_section = row if _is_other(line) else None
        elif not is_data and re.search(r"\d", line):
            ignored += [str(row)] * bool(title)
        elif not is_data:
            title = None if found and cells.unknown_words(line) else title
        elif title is None:
            if found:
                raise UserError(f"{row.where} is under no title that names an ear: add one")
            ignored += [f"{row} above the first title"] * bool(cells.frequency(first) and second)
        elif other_section or _is_other(title.text):
            ignored.append(f"the rows under {other_section or title}")
        else:
            found, threshold = True, second or line * (cells.plain(line) == cells.UNAIDED)
            yield Point(row.where, cells.ears(title.text)[0], first, threshold, title.text)
    if not found:
        ignored.clear()
        raise UserError(
            "no header says which ear is which: use CSV with the header frequency,left,right"
        )


def _is_other(text: str) -> bool:
    """Whether the text marks a measurement other than air conduction, such as bone or UCL."""
    is_both = _is_air(text) and cells.words(text) & {"and", "und", "et", "y", "en"}
    return cells.mentions(text, "other") and not is_both


def _is_air(text: str) -> bool:
    return cells.mentions(text, "air")


def _one_ear(label: str, where: str) -> str:
    named = cells.ears(label)
    if len(named) != 1:
        raise UserError(f"{where}: {label[:40]!r} names no one ear: write left or right")
    return named[0]
