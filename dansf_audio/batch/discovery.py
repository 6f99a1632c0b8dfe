"""From the command's INPUT arguments to jobs, each with a folder of its own."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from dansf_audio.batch.job import Job
from dansf_audio.errors import UserError
from dansf_audio.inputs.cards import find_takes
from dansf_audio.inputs.naming import PIPE, Input, find_input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.io.audio_files import AUDIO_SUFFIXES, RAW_SUFFIXES
from dansf_audio.io.formats.pcm import RAW_USAGE
from dansf_audio.reports.report import REPORT, output_names, read_report


class Batch(NamedTuple):
    """The jobs, and the files in the folders that are not audio by their suffix."""

    jobs: list[Job]
    left_out: list[Path]


@dataclass
class _Found:
    """An input, and the `name` of its folder under --out, which mirrors its path below `root`."""

    input: Input
    root: Path
    name: Path
    refusal: str = ""


def find_jobs(
    inputs: Sequence[str],
    out: Path,
    options: JobOptions,
    *,
    take: bool,
    warn: Callable[[str], None],
) -> Batch:
    """With `take`, the files named are sorted into takes, and so are those of each folder."""
    if PIPE in inputs and len(inputs) > 1:
        raise UserError("standard input cannot be combined with other inputs: give - alone")
    found: list[_Found] = []
    files: list[Path] = []
    left_out: list[Path] = []
    for text in inputs:
        path, given = Path(text), find_input(text)
        if given.is_room and path.is_dir():
            # What `simulate` or `enhance` wrote under a room's name is not meant by that name.
            given = replace(given, is_room=bool(_results(path) or _scene_files(path)))
            kind, other = ("room", f"./{text}") if given.is_room else ("folder", f"{text}.toml")
            warn(f"{text} is a room and a folder: taking the {kind}; for the other, write {other}")
        if given.is_room or given.is_pipe:
            found.append(_single(given))
        elif path.is_dir():
            for folder, entries in _walk(path, {out.resolve()}, warn):
                recordings = [file for file in entries if _is_recording(file, options, warn)]
                left_out += sorted(set(entries) - set(recordings))
                found += _in_folder(path, folder, recordings, options, take)
        elif path.resolve().is_relative_to(out.resolve()) and path.name in _results(path.parent):
            warn(f"{path} is a result of an earlier run: left out")
        elif take:
            files.append(path)
        else:
            found.append(_single(given))
    if files:
        found += map(_single, find_takes(files, named=True, align=options.places_files))
    if not found:
        raise UserError(f"there is no recording in {', '.join(inputs[:3])}: give audio or video")
    return Batch(_assign_folders(found, out), list(dict.fromkeys(left_out)))


def _single(given: Input) -> _Found:
    return _Found(given, _absolute(given.paths[0]).parent, Path(given.stem))


def _is_recording(file: Path, options: JobOptions, warn: Callable[[str], None]) -> bool:
    suffix = file.suffix.casefold()
    if suffix in RAW_SUFFIXES and options.raw_form is None:
        warn(f"{file} is left out: give its form with {RAW_USAGE}")
        return False
    return suffix in AUDIO_SUFFIXES | RAW_SUFFIXES


def _in_folder(
    top: Path, folder: Path, files: list[Path], options: JobOptions, take: bool
) -> list[_Found]:
    """The inputs in one folder under `top`."""
    root, within = _absolute(top), folder.relative_to(top)
    if not (take and files):
        singles = (Input(str(file), (file,)) for file in files)
        return [_Found(single, root, within / single.stem) for single in singles]
    if not within.parts:
        root, within = root.parent, Path(root.name or "take")
    try:
        takes = find_takes(files, named=False, align=options.places_files)
    except UserError as error:  # the other folders can still be enhanced
        return [_Found(Input(str(folder), tuple(files)), root, within, str(error))]
    if len(takes) == 1:
        return [_Found(replace(takes[0], label=str(folder)), root, within)]
    return [_Found(replace(t, label=str(folder / t.stem)), root, within / t.stem) for t in takes]


def _walk(
    folder: Path, seen: set[Path], warn: Callable[[str], None]
) -> Iterator[tuple[Path, list[Path]]]:
    """Yield each folder with its files, leaving out hidden ones, results and `seen`."""
    seen.add(folder.resolve())
    try:
        entries = sorted((p for p in folder.iterdir() if p.name[0] != "."), key=_natural_order)
    except OSError as error:
        warn(f"{folder} cannot be read ({error.strerror}): left out")
        return
    if results := _results(folder):
        results.add(REPORT)
    if parts := _scene_files(folder) - {"mixture.wav"}:
        warn(f"{folder} is a simulated scene: of its files, only mixture.wav is enhanced")
        results |= parts
    folders = set(filter(os.path.isdir, entries))  # unlike Path.is_dir, it never raises
    yield folder, [path for path in entries if path not in folders and path.name not in results]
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
    protected = (frozenset(inputs[(out / each.name).resolve()]) for each in found)
    return [
        Job(each.input, out / each.name, names, each.refusal)
        for each, names in zip(found, protected, strict=True)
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
    """A sort key for the order track, track-2, track-10."""
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], path.name
