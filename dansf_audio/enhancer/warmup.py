"""Load or compile every kernel before the first real block."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numba.core import event
from numpy.typing import NDArray

from dansf_audio.dsp.framing import LOW_DELAY_MS
from dansf_audio.enhancer.streaming import Enhancer
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings

_RATE = 8000
WARM_UP_S = 0.4  # dereverberation first solves after 0.26 s of sound


class _FirstCompilation(event.Listener):
    def __init__(self, notify: Callable[[], None] | None) -> None:
        self._notify = notify

    def on_start(self, _: Any) -> None:
        if self._notify is not None:
            self._notify()
        self._notify = None

    def on_end(self, _: Any) -> None:
        pass


def compile_notice(notify: Callable[[], None] | None) -> AbstractContextManager[object]:
    """Within this, `notify` is called once, before the first kernel that is not in the cache."""
    return event.install_listener("numba:compile", _FirstCompilation(notify))


def shared_noise(n_samples: int, n_channels: int) -> NDArray[np.float32]:
    """Noise that the channels have mostly in common, so that nodes cooperate on it."""
    noise = np.random.default_rng(0).normal(0, 0.02, (n_samples, n_channels + 1))
    return (noise[:, 1:] + 2 * noise[:, :1]).astype(np.float32)


def warm_up(
    notify: Callable[[], None] | None = None,
    settings: Settings | None = None,
    *,
    playback: bool = False,
) -> None:
    """Run a moment of noise through a small network that uses the kernels of `settings`.

    notify: called once, first, if a kernel is not in the cache
    playback: whether the input has any
    """
    settings = settings or Settings()
    keys = {"mask", "lookahead_ms", "problem", "dereverb", "target"}
    chosen = settings.model_dump(include=keys | {"feedback", "own_voice_db", "keep_warnings"})
    if settings.direction_deg is not None:
        chosen["target"] = "front"
    if settings.separates:
        chosen["target"] = "speech"
    if settings.link_kbps:
        chosen |= {
            "link_kbps": 1000,
            "lookahead_ms": 5 if settings.lookahead_ms < LOW_DELAY_MS else 64,
        }
    with compile_notice(notify):
        layout = Layout([[0, 1, 2], [3]], playback=[4] if playback or settings.feedback else [])
        noise = shared_noise(round(WARM_UP_S * _RATE), layout.n_channels)
        Enhancer(_RATE, layout, Settings(**chosen)).process(noise)
