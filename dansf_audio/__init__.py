"""Clearer speech from several microphone devices that share only a stream or two."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dansf_audio.audiogram import Audiogram
    from dansf_audio.enhancer.streaming import Enhancer
    from dansf_audio.errors import UserError
    from dansf_audio.io.audiograms import read_audiogram
    from dansf_audio.layout import Layout
    from dansf_audio.settings import Settings

__all__ = ["Audiogram", "Enhancer", "Layout", "Settings", "UserError", "read_audiogram"]
__version__ = "0.1.0"

# Imported on first use, so that `--help` loads no compiler.
_HOMES = {
    "Audiogram": "audiogram",
    "Enhancer": "enhancer.streaming",
    "Layout": "layout",
    "Settings": "settings",
    "UserError": "errors",
    "read_audiogram": "io.audiograms",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
