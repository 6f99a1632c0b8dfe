"""Sorting a recorder's files into takes and tracks, by their timecode, names and lengths."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import Input
from dansf_audio.io.audio_files import AudioFile
from dansf_audio.io.formats.metadata import Metadata, starts_across_midnight

# The end of a name that says which track this is: _Tr1, .CH2, _TrLR, _LR, _S34, -2 and the like.
_TRACK_LABEL = (
    r"(?i)(?:[ _.-]|^|(?<=\d))(?:tr|track|ch|chan|channel|mic|in|input)[ _-]?"
    r"(?:\d{1,3}(?:_\d{1,2})?|l_?r|l|r|mic|ms|mix)(?:_[a-z]+)?$"
    r"|(?<=\d)[ _.-](?:lr|ms|l|r|mix|\d{1,2})$|(?<=\d)_?s\d\d$"
)
_COUNTER = r"(?i)\d{3,}|(?:(?<=take)|(?<=take[ _-])|(?<=[\d_-]t))\d+"
_PART_NUMBER = r"[_-](0\d{3})$"
_SIZE_LIMITS = (2 * 10**9, 2**31, 4 * 10**9, 2**32)  # in bytes, at which recorders start a new file
_NEAR_LIMIT = 0.02
_SAME_S = 0.05  # tracks of one recorder start and end within this of each other
_CHOOSE = "name the files of one take after --take, or leave --take out"


@dataclass
class _Track:
    """A file, or the parts into which a recorder cut one. An unreadable file has no length."""

    paths: list[Path]
    form: tuple[int, int] = (0, 0)  # sample rate and channels
    length_s: float = 0.0
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def start_s(self) -> Fraction | None:
        return self.metadata.start_s

    @property
    def date(self) -> str:
        return self.metadata.recorded[:10]

    @property
    def stem(self) -> str:
        """The name without a first part's number, as in ZOOM0001_Tr1-0001."""
        stem = self.paths[0].stem
        whole = re.sub(_PART_NUMBER, "", stem)
        return whole if re.search(_TRACK_LABEL, whole) and re.search(r"\d\D+\d", whole) else stem

    @property
    def take_name(self) -> str:
        return re.sub(_TRACK_LABEL, "", self.stem)

    @property
    def label(self) -> str:
        return self.stem.removeprefix(self.take_name).casefold()


def find_takes(paths: Sequence[Path], *, named: bool, align: bool = False) -> list[Input]:
    """The takes among some files, each with its tracks in the order of `paths`.

    named: the user listed the files, so they are one take unless they plainly are not. Otherwise
        they are a folder's, and a UserError asks which belong together if that is unclear.
    align: the files may come from recorders that started at different times
    """
    if named and len({path.resolve() for path in paths}) < len(paths):
        raise UserError("a file is given twice in this take: give each once")
    tracks = _join_parts([_probe(path) for path in paths], named)
    groups = _group(tracks, named, align)
    if groups is None and not named:
        names = ", ".join(track.paths[0].name for track in tracks[:4]) + ", ..." * (len(tracks) > 4)
        raise UserError(f"{paths[0].parent}: {names} could be one take or several: {_CHOOSE}")
    takes = []
    for group in groups or [tracks]:
        files = tuple(path for track in group for path in track.paths)
        name = group[0].take_name.strip(". ") if len(groups or ()) > 1 else ""
        parts = tuple(len(track.paths) for track in group)
        takes.append(Input(" + ".join(map(str, files)), files, n_parts=parts, name=name))
    return takes


def _probe(path: Path) -> _Track:
    with suppress(UserError):  # its job will say what is wrong with it
        file = AudioFile(path)
        length_s = (file.n_samples or 0) / file.sample_rate
        return _Track([path], (file.sample_rate, file.n_channels), length_s, file.metadata)
    return _Track([path])


def _join_parts(files: Sequence[_Track], named: bool) -> list[_Track]:
    """Append each file that continues another to that one."""
    tracks: list[_Track] = []
    for file in sorted(files, key=lambda file: file.paths[0].stem):
        earlier = next((track for track in tracks[::-1] if _continues(track, file, named)), None)
        if earlier is None:
            tracks.append(file)
        else:
            earlier.paths += file.paths
            earlier.length_s += file.length_s
    kept = set(map(id, tracks))
    return [file for file in files if id(file) in kept]


def _continues(track: _Track, file: _Track, named: bool) -> bool:
    """Whether `file` is the next part of `track`.

    Timecode alone cannot tell: in record-run mode it also runs on from one take to the next.
    """
    if track.form != file.form or not track.length_s:
        return False
    first, last, path = track.paths[0], track.paths[-1], file.paths[0]
    is_part = re.sub(_PART_NUMBER, "", path.stem) == first.stem != path.stem
    is_full = _is_full(last) and track.label == file.label
    if not (is_part or is_full):
        return False
    if track.start_s is not None and file.start_s is not None:
        end_s = track.start_s + track.length_s / track.metadata.pull
        gap_s = math.remainder(file.start_s - end_s, track.metadata.day_s)  # also across midnight
        if abs(gap_s) < _SAME_S / 10:
            return True
        if file.start_s:  # programs without a clock write 0
            return False
    if is_part and _is_full(last):
        return True
    if is_part and not named and abs(track.length_s - file.length_s) > _SAME_S:
        raise UserError(
            f"{path} could continue {last.name} or be another track, and has no timecode to tell: "
            f"join the two in an editor, or {_CHOOSE}"
        )
    return False


def _is_full(path: Path) -> bool:
    return any(abs(path.stat().st_size / limit - 1) < _NEAR_LIMIT for limit in _SIZE_LIMITS)


def _group(tracks: list[_Track], named: bool, align: bool) -> list[list[_Track]] | None:
    """The tracks of each take, or None if they could be one take or several."""
    by_name = _group_by(tracks, lambda track: track.take_name.casefold())
    # A card shows the same track under several names, or names that differ in a counter.
    by_label = _group_by(tracks, lambda track: track.label)
    repeated = any(
        # One bare number, as in Pro Tools' Audio 1_01 and Audio 2_01, numbers the take instead.
        (re.search("[a-z]", first.label) or (first.label and len(by_label) > 1))
        and any(other.take_name != first.take_name for other in others)
        for first, *others in by_label
    )
    counted = len({re.sub(_COUNTER, "#", track.take_name).casefold() for track in tracks}) < len(
        by_name
    )
    is_card = repeated or counted
    if named and (align or not repeated):
        return [tracks]

    lengths_s = [Fraction(track.length_s) for track in tracks]
    starts_s = starts_across_midnight([track.metadata for track in tracks], lengths_s)
    if all(starts_s):
        by_time = _group_by_time(tracks, starts_s)
        if len(by_time) > 1:
            # Separate recorders, one file each, may have clocks that disagree.
            if is_card or (len(by_time) < len(tracks) and not align):
                return by_time
            return [tracks] if align else None
        # Some recorders give every take the same timecode, which then tells nothing.
        if not is_card or len(set(starts_s)) > 1 or _one_length(tracks):
            return [tracks]
    # Names such as phone_ch1 and laptop_ch1 may as well be those of devices.
    if not counted and (not repeated or named or align or _one_length(tracks)):
        return [tracks]
    if not align and all(map(_one_length, by_name)) and not _one_length(tracks):
        return by_name
    return None


def _group_by(tracks: Sequence[_Track], key: Callable[[_Track], Hashable]) -> list[list[_Track]]:
    groups = defaultdict(list)
    for track in tracks:
        groups[key(track)].append(track)
    return list(groups.values())


def _group_by_time(tracks: Sequence[_Track], starts_s: Sequence[Fraction]) -> list[list[_Track]]:
    """The groups that overlap in time. One recorder's takes on different days do not."""
    numbers: dict[int, int] = {}
    after_midnight: set[int] = set()
    number, end_s = 0, 0.0
    for start_s, track in sorted(zip(starts_s, tracks, strict=True), key=lambda pair: pair[0]):
        if start_s != track.start_s:
            after_midnight.add(id(track))
        number += start_s > end_s - _SAME_S
        numbers[id(track)], end_s = number, max(end_s, start_s + track.length_s)
    groups = []
    for group in _group_by(tracks, lambda track: numbers[id(track)]):
        one_recorder = len({re.sub(r"\d", "", track.stem) for track in group}) == 1
        by_date = one_recorder and after_midnight.isdisjoint(map(id, group))
        groups += _group_by(group, lambda track: track.date) if by_date else [group]
    return groups


def _one_length(tracks: Sequence[_Track]) -> bool:
    lengths = [track.length_s for track in tracks]
    return max(lengths) - min(lengths) < _SAME_S
