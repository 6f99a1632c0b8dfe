"""From the command's INPUT arguments to jobs, each with a folder of its own."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

from dansf_audio.batch.job import Job
from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import Input, find_input
from dansf_audio.io.audio_files import AUDIO_SUFFIXES
from dansf_audio.reports.report import output_names, read_report

# These cannot be read, and passing over them without a word would look like success.
_OTHER_AUDIO = re.compile(r"\.(m4a|aac|wma|wv|ape|amr|ac3|mka)", re.I)


@dataclass
class _Found:
    """An input, and the `name` of its folder under --out, which mirrors its path below `root`."""

    input: Input
    root: Path
    name: Path


def find_jobs(
    inputs: Sequence[str], out: Path, *, take: bool, warn: Callable[[str], None]
) -> list[Job]:
    """The jobs. With `take`, the files named are one recording, and so is each folder."""
    found: list[_Found] = []
    files: list[Path] = []
    for text in inputs:
        path = Path(text)
        given = find_input(text)
        if given.is_room and path.is_dir():
            # What `simulate` or `enhance` wrote under a room's name is not meant by that name.
            given = replace(given, is_room=bool(_results(path) or _scene_files(path)))
            kind, other = ("room", f"./{text}") if given.is_room else ("folder", f"{text}.toml")
            warn(f"{text} is a room and a folder: taking the {kind}; for the other, write {other}")
        if given.is_room:
            found.append(_single(given))
        elif path.is_dir():
            found += _in_folder(path, out, take, warn)
        elif path.resolve().is_relative_to(out.resolve()) and path.name in _results(path.parent):
            warn(f"{path} is a result of an earlier run: left out")
        elif take:
            files.append(path)
        else:
            found.append(_single(given))
    if len({path.resolve() for path in files}) < len(files):
        raise UserError("a file is given twice in this take: give each once")
    if files:
        found.append(_single(Input(" + ".join(map(str, files)), tuple(files))))
    if not found:
        raise UserError(
            f"there is no recording in {', '.join(inputs[:3])}: give WAV, FLAC, OGG or AIFF files"
        )
    return _assign_folders(found, out)


def _single(given: Input) -> _Found:
    return _Found(given, _absolute(given.paths[0]).parent, Path(given.stem))


def _in_folder(top: Path, out: Path, take: bool, warn: Callable[[str], None]) -> Iterator[_Found]:
    root = _absolute(top)
    for folder, files in _walk(top, {out.resolve()}, warn):
        within, whole = folder.relative_to(top), Input(str(folder), tuple(files))
        if not take:
            singles = (Input(str(file), (file,)) for file in files)
            yield from (_Found(single, root, within / single.stem) for single in singles)
        elif files and within.parts:
            yield _Found(whole, root, within)
        elif files:
            yield _Found(whole, root.parent, Path(root.name or "take"))


def _walk(
    folder: Path, seen: set[Path], warn: Callable[[str], None]
) -> Iterator[tuple[Path, list[Path]]]:
    """Yield each folder with its recordings, leaving out hidden files, results and `seen`."""
    seen.add(folder.resolve())
    try:
        entries = sorted((p for p in folder.iterdir() if p.name[0] != "."), key=_natural_order)
    except OSError as error:
        warn(f"{folder} cannot be read ({error.strerror}): left out")
        return
    results = _results(folder)
    if parts := _scene_files(folder) - {"mixture.wav"}:
        warn(f"{folder} is a simulated scene: of its files, only mixture.wav is enhanced")
        results |= parts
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


def _assign_folders(found: list[_Found], out: Path) -> list[Job]:
    """Make the jobs. Equal names are told apart by folder, then by suffix, then by a number."""
    once: dict[tuple[Path, ...], _Found] = {}
    for each in found:
        once.setdefault(tuple(map(_absolute, each.input.paths)), each)
    found = list(once.values())
    for group in _collisions(found):
        levels = zip(*(each.root.parts for each in group), strict=False)
        shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
        for each in group:
            each.name = Path(*each.root.parts[max(shared, 1) :], each.name)
    for group in _collisions(found):
        for each in group:
            each.name = each.name.with_name(f"{each.name.name}-{each.input.paths[0].suffix[1:]}")
    while groups := _collisions(found):
        for group in groups:
            for number, each in enumerate(group[1:], 2):
                each.name = each.name.with_name(f"{each.name.name}-{number}")

    inputs: defaultdict[Path, set[str]] = defaultdict(set)
    for path in (path.resolve() for each in found for path in each.input.paths):
        inputs[path.parent].add(path.name.casefold())
    return [
        Job(each.input, out / each.name, frozenset(inputs[(out / each.name).resolve()]))
        for each in found
    ]


def _collisions(found: list[_Found]) -> list[list[_Found]]:
    """The groups whose names differ only in case or Unicode form, which macOS ignores."""
    groups = defaultdict(list)
    for each in found:
        groups[unicodedata.normalize("NFC", str(each.name)).casefold()].append(each)
    return [group for group in groups.values() if len(group) > 1]


def _results(folder: Path) -> set[str]:
    return output_names(read_report(folder))


def _scene_files(folder: Path) -> set[str]:
    """The files that `simulate` wrote into a folder."""
    files = read_report(folder, "scene.json").get("files")
    return set(map(str, files)) if isinstance(files, list) else set()


def _absolute(path: Path) -> Path:
    """The absolute path without `..`. A link to a file keeps its own name."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """A sort key under which track 2 comes before track 10."""
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], path.name
