"""Configuration files, built in or the user's, as `Settings`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from dansf_audio.bundled import bundled_folder
from dansf_audio.errors import UserError
from dansf_audio.io.flags import NO_FLAGS, Flags
from dansf_audio.io.text import build_model, read_toml, suggestion
from dansf_audio.settings import Settings


def load_settings(name: str | PathLike[str] = "default", *overrides: Mapping[str, Any]) -> Settings:
    """A built-in configuration by its name, or a file. Later `overrides` win over earlier ones."""
    return _layered(read_toml(_find(Path(name))), overrides, f"the configuration {name}")


def override(settings: Settings, *overrides: Mapping[str, Any], where: str) -> Settings:
    return _layered(settings.model_dump(exclude_unset=True), overrides, where)


def _layered(keys: dict[str, Any], overrides: Sequence[Mapping[str, Any]], where: str) -> Settings:
    """A fault is blamed on `where`, or on a flag if one of the `overrides` is `Flags`."""
    for layer in overrides:
        if "topology" in layer:
            keys.pop("edges", None)
        keys |= layer
    try:
        return build_model(Settings, keys)
    except UserError as error:
        flags = next((layer for layer in overrides if isinstance(layer, Flags)), NO_FLAGS)
        raise flags.blame(str(error), where) from None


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
