"""Configuration files, built in or the user's, as `Settings`."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from dansf_audio.bundled import bundled_folder
from dansf_audio.errors import UserError
from dansf_audio.io.text import read_toml, suggestion, validate
from dansf_audio.settings import Settings


def load_settings(name: str | PathLike[str] = "default", *overrides: Mapping[str, Any]) -> Settings:
    """A built-in configuration by its name, or a file. Later `overrides` win over earlier ones."""
    path = _find(Path(name))
    where = f"the configuration {name}"
    return validate(Settings, _layered(read_toml(path), overrides), where)


def override(settings: Settings, *overrides: Mapping[str, Any], where: str) -> Settings:
    return validate(Settings, _layered(settings.model_dump(exclude_unset=True), overrides), where)


def _layered(keys: dict[str, Any], overrides: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    for layer in overrides:
        if "topology" in layer:
            keys.pop("edges", None)
        keys |= layer
    return keys


def _find(path: Path) -> Path:
    built_in = {file.stem: file for file in sorted(bundled_folder("configs").glob("*.toml"))}
    if str(path) in built_in:
        return built_in[str(path)]
    if path.exists():
        return path
    if path.parent == Path("configs") and path.stem in built_in:
        return built_in[path.stem]
    raise UserError(
        f"there is no configuration {path}{suggestion(path.stem, built_in)}: "
        f"give a .toml file, or one of {', '.join(built_in)}"
    )
