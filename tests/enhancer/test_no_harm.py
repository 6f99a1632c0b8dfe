"""On files that are not arrays, cooperation is never much worse than each channel alone."""

import numpy as np
import pytest
import soundfile
import soxr

from dansf_audio.bundled import bundled_folder
from dansf_audio.reports.metrics import si_sdr_db

RATE, N = 16_000, 5 * 16_000


def voice(number):
    samples, rate = soundfile.read(bundled_folder("recordings") / f"voice-{number}.flac")
    samples = soxr.resample(samples, rate, RATE)[:N]
    return 0.05 * samples / samples.std()


def recording(kind):
    """The two channels, and the speech in each."""
    hiss = np.random.default_rng(0).standard_normal((3, N, 2))
    if kind.endswith("call"):
        gates = np.arange(N)[:, None] // (5 * RATE // 4) % 2 == [0, 1]
        speech = np.stack([voice(1), voice(2)], axis=1) * gates
        return speech + 0.003 * hiss[0] * (gates if kind == "gated call" else 1), speech
    gains = {"inverted": [1, -1], "safety track": [1, 0.25]}.get(kind, [1, 1])
    mixture = (voice(2)[:, None] + 0.02 * hiss[0, :, :1]) * gains
    return mixture + 5e-4 * hiss[1] * (kind == "copy with hiss"), voice(2)[:, None] * gains


@pytest.mark.parametrize(
    "keys",
    [
        {"mask": "neural"},
        {"mask": "neural", "lookahead_ms": 5},
        {"mask": "neural", "problem": "lcmv"},
        {},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "kind", ["copy", "inverted", "safety track", "copy with hiss", "call", "gated call"]
)
def test_no_node_is_more_than_a_db_below_local(enhance, kind, keys):
    mixture, speech = recording(kind)
    together, alone = (
        enhance(mixture, [[0], [1]], mode=mode, **keys) for mode in ("dansf", "local")
    )
    for k in range(2):
        assert si_sdr_db(together[:, k], speech[:, k]) > si_sdr_db(alone[:, k], speech[:, k]) - 1


def panel():
    """Two people in turns with a microphone each, and all the speech at each microphone."""
    rng = np.random.default_rng(1)
    turns = np.arange(N)[:, None] // (5 * RATE // 4) % 2 == [0, 1]
    voices = np.stack([voice(1), voice(2)], axis=1) * turns
    room = rng.standard_normal(800) * np.exp(-np.arange(800) / 200)
    spill = [np.convolve(each, 0.3 * room / np.linalg.norm(room))[:N] for each in voices.T]
    speech = voices + np.stack(spill[::-1], axis=1)
    return speech + 0.002 * rng.standard_normal((N, 2)), speech


@pytest.mark.parametrize("keys", [{}, {"problem": "lcmv"}, {"lookahead_ms": 5}], ids=str)
def test_a_second_talker_is_kept_before_the_filter_has_learnt_them(enhance, keys):
    mixture, speech = panel()
    together, alone = (
        enhance(mixture, [[0], [1]], mode=mode, mask="neural", dereverb=False, **keys)
        for mode in ("dansf", "local")
    )
    for k in range(2):
        assert si_sdr_db(together[:, k], speech[:, k]) > si_sdr_db(alone[:, k], speech[:, k]) - 1
