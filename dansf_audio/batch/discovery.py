"""From the command's INPUT arguments to jobs, each with a folder of its own."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from dansf_audio.batch.job import Job
from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import find_input
from dansf_audio.io.audio_files import AUDIO_SUFFIXES
from dansf_audio.reports.report import output_names, read_report

# These cannot be read, and passing over them without a word would look like success.
_OTHER_AUDIO = re.compile(r"\.(m4a|aac|wma|wv|ape|amr|ac3|mka)", re.I)


@dataclass
class _Found:
    """root: the absolute folder that `name`, the results' place under --out, is mirrored from."""

    label: str
    paths: tuple[Path, ...]
    root: Path
    name: Path
    is_room: bool = False


def find_jobs(
    inputs: Sequence[str], out: Path, *, take: bool, warn: Callable[[str], None]
) -> list[Job]:
    """take: the files named are one recording, and so are those of each folder."""
    found: list[_Found] = []
    files: list[Path] = []
    for text in inputs:
        path = Path(text)
        given = find_input(text)
        if given.is_room and not path.is_dir():
            found.append(_single(given.paths[0], text, is_room=True))
        elif path.is_dir():
            found += _in_folder(path, out, take, warn)
        elif path.resolve().is_relative_to(out.resolve()) and _is_output(path):
            warn(f"{path} is a result of an earlier run: left out")
        elif take:
            files.append(path)
        else:
            found.append(_single(path, text))
    if len({path.resolve() for path in files}) < len(files):
        raise UserError("a file is given twice in this take: give each once")
    if files:
        found.append(_single(files[0], " + ".join(map(str, files))))
        found[-1].paths = tuple(files)
    if not found:
        raise UserError(
            f"there is no recording in {', '.join(inputs[:3])}: give WAV, FLAC, OGG or AIFF files"
        )
    return _place(found, out)


def _single(path: Path, label: str, *, is_room: bool = False) -> _Found:
    return _Found(label, (path,), _absolute(path).parent, _stem(path), is_room)


def _in_folder(top: Path, out: Path, take: bool, warn: Callable[[str], None]) -> Iterator[_Found]:
    root = _absolute(top)
    for folder, files in _walk(top, {out.resolve()}, warn):
        within = folder.relative_to(top)
        if not take:
            yield from (_Found(str(file), (file,), root, within / _stem(file)) for file in files)
        elif files and within.parts:
            yield _Found(str(folder), tuple(files), root, within)
        elif files:
            yield _Found(str(folder), tuple(files), root.parent, Path(root.name or "take"))


def _walk(
    folder: Path, seen: set[Path], warn: Callable[[str], None]
) -> Iterator[tuple[Path, list[Path]]]:
    """Each folder with its recordings. Hidden files, results and folders in `seen` are left out."""
    seen.add(folder.resolve())
    try:
        entries = sorted((p for p in folder.iterdir() if p.name[0] != "."), key=_natural_order)
    except OSError as error:
        warn(f"{folder} cannot be read ({error.strerror}): left out")
        return
    results = output_names(read_report(folder))
    folders = set(filter(os.path.isdir, entries))  # unlike Path.is_dir, it never raises
    files = [path for path in entries if path not in folders and path.name not in results]
    for file in files:
        if _OTHER_AUDIO.fullmatch(file.suffix):
            warn(f"{file} is left out: convert it to WAV or FLAC")
    yield folder, [file for file in files if file.suffix.casefold() in AUDIO_SUFFIXES]
    # Real folders first, so that a link to one of them does not take its name.
    for path in sorted(folders, key=lambda path: (path.is_symlink(), _natural_order(path))):
        if path.resolve() not in seen:
            yield from _walk(path, seen, warn)


def _place(found: list[_Found], out: Path) -> list[Job]:
    """Namesakes are told apart by their folders, then by their endings, then by a number."""
    once: dict[tuple[Path, ...], _Found] = {}
    for each in found:
        once.setdefault(tuple(map(_absolute, each.paths)), each)
    found = list(once.values())
    for group in _namesakes(found):
        levels = zip(*(each.root.parts for each in group), strict=False)
        shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
        for each in group:
            each.name = Path(*each.root.parts[max(shared, 1) :], each.name)
    for group in _namesakes(found):
        for each in group:
            each.name = each.name.with_name(f"{each.name.name}-{each.paths[0].suffix[1:]}")
    while groups := _namesakes(found):
        for group in groups:
            for number, each in enumerate(group[1:], 2):
                each.name = each.name.with_name(f"{each.name.name}-{number}")

    inputs: defaultdict[Path, set[str]] = defaultdict(set)
    for path in (path.resolve() for each in found for path in each.paths):
        inputs[path.parent].add(path.name.casefold())
    return [
        Job(
            each.label,
            each.paths,
            out / each.name,
            each.is_room,
            frozenset(inputs[(out / each.name).resolve()]),
        )
        for each in found
    ]


def _namesakes(found: list[_Found]) -> list[list[_Found]]:
    """As the least discerning file systems see it."""
    groups = defaultdict(list)
    for each in found:
        groups[unicodedata.normalize("NFC", str(each.name)).casefold()].append(each)
    return [group for group in groups.values() if len(group) > 1]


def _is_output(path: Path) -> bool:
    return path.name in output_names(read_report(path.parent))


def _stem(path: Path) -> Path:
    return Path(path.stem if path.stem.strip(". ") else path.name)


def _absolute(path: Path) -> Path:
    """Without `..`, and with the file's own name even if it is a link."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """Track 2 comes before track 10."""
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], path.name
