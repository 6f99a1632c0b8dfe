"""The former home of `dansf_audio.reports.rooms`."""

from typing import Any

from dansf_audio.reports.rooms import score_room
from dansf_audio.settings import Settings


def before_and_after(scene: Any, output: Any, aligned: Any = None) -> list[dict[str, Any]]:
    return score_room(scene, output, Settings(), aligned and aligned.like)
