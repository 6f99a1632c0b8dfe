"""Finding and reading room files. Nothing here is slow to import."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from dansf_audio.bundled import bundled_folder
from dansf_audio.errors import UserError
from dansf_audio.io.text import read_toml, suggestion, validate
from dansf_audio.simulation.schema import Room


def built_in_rooms() -> list[str]:
    return sorted(path.stem for path in bundled_folder("rooms").glob("*.toml"))


def find_room(name: str | PathLike[str]) -> Path | None:
    """The room file that `name` stands for, or None if it is not a room.

    What exists comes first. Otherwise `cafe`, `cafe.toml` and `rooms/cafe.toml` are built in.
    """
    path = Path(name)
    is_toml = path.suffix.lower() == ".toml"
    if path.exists():
        return path if is_toml and not path.is_dir() else None
    stem = path.stem if is_toml else path.name
    if path.parent in (Path(), Path("rooms")) and stem in built_in_rooms():
        return bundled_folder("rooms") / f"{stem}.toml"
    return path if is_toml else None


def load_room(name: str | PathLike[str], changes: Mapping[str, Any] | None = None) -> Room:
    """Read a room file, or a built-in room by its name. `changes` replace keys of the file."""
    path = find_room(name)
    if path is None and str(name) in built_in_rooms():  # a folder of results has that name
        path = bundled_folder("rooms") / f"{name}.toml"
    if path is None or not path.exists():
        rooms = built_in_rooms()
        guess = suggestion(Path(name).stem, rooms)
        raise UserError(
            f"there is no room {name}{guess}: give a .toml file, or one of {', '.join(rooms)}"
        )
    return validate(Room, read_toml(path) | dict(changes or {}), str(path)).read_from(path)
