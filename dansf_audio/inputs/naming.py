"""What an INPUT argument names: audio files, a room or a pipe."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

from dansf_audio.errors import UserError
from dansf_audio.io.audio_files import AUDIO_SUFFIXES, RAW_SUFFIXES
from dansf_audio.io.pipes import STANDARD_INPUT
from dansf_audio.simulation.room import built_in_rooms, find_room

PIPE = "-"


@dataclass(frozen=True)
class Input:
    """One recording or room, not yet opened.

    label: its name in messages
    paths: an audio file, the files of a take, or a room file
    n_parts: for each track of a take, the number of consecutive files that hold it; else one each
    name: of a take that is one of several on a card
    """

    label: str
    paths: tuple[Path, ...]
    is_room: bool = False
    is_pipe: bool = False
    n_parts: tuple[int, ...] = ()
    name: str = ""

    @property
    def stem(self) -> str:
        """The name of the folder for its results."""
        path = self.paths[0]
        return self.name or (path.stem if path.stem.strip(". ") else path.name)

    @property
    def tracks(self) -> list[tuple[Path, ...]]:
        """The paths, grouped by track."""
        edges = accumulate(self.n_parts or [1] * len(self.paths), initial=0)
        return [self.paths[first:end] for first, end in pairwise(edges)]


def find_input(text: str) -> Input:
    """A room if `text` ends in .toml, or is a built-in room's name and no file's; else a file."""
    if not text:
        raise UserError("an INPUT is an empty word: give a file, a folder or a room")
    path = Path(text)
    if text == PIPE:
        return Input(STANDARD_INPUT, (path,), is_pipe=True, name="stdin")
    if text in built_in_rooms() and path.is_dir():
        return Input(text, (path,), is_room=True)
    room = find_room(path)
    return Input(text, (room or path,), is_room=room is not None)


def names_recording(text: str) -> bool:
    """Whether `text` is an INPUT, where it could also be a sound device.

    A stray file named `1` or `default` must not hide the device of that name.
    """
    if not text:
        return False
    path = Path(text)
    is_path = bool(path.suffix) or path.name != text
    is_audio = path.suffix.casefold() in AUDIO_SUFFIXES | RAW_SUFFIXES
    return is_audio or (is_path and path.exists()) or find_input(text).is_room
