import numpy as np
import pytest

from dansf_audio import Layout
from dansf_audio.io.audio_files import read_audio
from dansf_audio.io.health import ChannelHealth

RATE = 8000
LAYOUT = Layout([[3, 1], [0, 2]], ["left", "right"])


def warnings(samples, rate=RATE, layout=LAYOUT, block=3001):
    health = ChannelHealth(rate, layout)
    for start in range(0, len(samples), block):
        health.observe(samples[start : start + block])
    return health.warnings()


@pytest.fixture
def sound():
    return 0.1 * np.random.default_rng(0).standard_normal((4 * RATE, 5)).astype(np.float32)


def test_quiet_and_unused_channels_are_no_fault(sound):
    sound[:, 4] = np.nan
    assert warnings(sound) == warnings(sound / 100) == warnings(sound[:5]) == []


def test_a_steady_tone_is_not_clipped(sound):
    sound[:, 0] = np.sin(2 * np.pi * 1000 * np.arange(len(sound)) / RATE)
    assert warnings(sound) == []


@pytest.mark.parametrize(
    ("where", "change", "expected"),
    [
        (np.s_[:, 1], lambda x: 0, "channel 2 is dead throughout: carrying on without it"),
        (np.s_[:, 3], lambda x: x / 1e3, "channel 4 is dead throughout: channel 2 takes over"),
        (
            np.s_[RATE : 3 * RATE, 2],
            lambda x: 0,
            "channel 3 is dead for about 2.0 s, starting at 1.0",
        ),
        (np.s_[:, 0], lambda x: x + 0.2, "channel 1 has a DC offset of +0.20"),
        (np.s_[:, 2], lambda x: np.clip(10 * x, -0.7, 0.7), "channel 3 is clipped"),
        (
            np.s_[RATE, 1],
            lambda x: np.nan,
            "channel 2 has 1 NaN or infinite sample, the first at 1.00",
        ),
        (np.s_[:9, 1], lambda x: -np.inf, "channel 2 has 9 NaN or infinite samples"),
        (
            np.s_[RATE : 3 * RATE],
            lambda x: 0,
            "channels 1-4 are all digitally silent for about 2.0",
        ),
        (np.s_[:], lambda x: 0, "channels 1-4 are all digitally silent throughout"),
        (
            np.s_[:, :3:2],
            lambda x: x[:, :1] * [1, -0.5],
            "channel 3 duplicates channel 1, inverted, 6",
        ),
    ],
)
def test_a_fault_gets_one_warning(sound, where, change, expected):
    sound[where] = change(sound[where])
    (warning,) = warnings(sound)
    assert warning.startswith(expected)
    assert warnings(sound, block=256) == [warning]


def test_healthy_recordings_get_none(shared):
    for path in [*shared.glob("scenes/*/mix.flac"), shared / "data/arrays/kinect_4ch_16k.wav"]:
        samples, rate, _ = read_audio(path)
        assert warnings(samples, rate, Layout([range(samples.shape[1])])) == [], path
