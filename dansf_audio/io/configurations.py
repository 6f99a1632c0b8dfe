"""Configuration files, built in or the user's, as `Settings`."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from dansf_audio.bundled import bundled_folder
from dansf_audio.errors import UserError
from dansf_audio.io.text import read_toml, suggestion, validate
from dansf_audio.settings import Settings


def load_settings(name: str | PathLike[str] = "default", *overrides: Mapping[str, Any]) -> Settings:
    """A built-in configuration by its name, or a file. Each of `overrides` lies over the last."""
    path = _find(Path(name))
    keys = read_toml(path)
    _check_values(keys, str(path))
    if "topology" in keys and "edges" in keys:
        raise UserError(f"{path}: topology and edges both give the links: keep one")
    for layer in overrides:
        if "topology" in layer:
            keys.pop("edges", None)
        keys |= layer
    return validate(Settings, keys, f"{name} with these options" if any(overrides) else str(path))


def _check_values(keys: Mapping[str, Any], where: str) -> None:
    for key, value in keys.items():
        field = Settings.model_fields.get(key)
        # Pydantic would take true for the number 1.
        if isinstance(value, bool) and field and "bool" not in str(field.annotation):
            raise UserError(f"{where}: {key} is not a switch: give it a value")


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
