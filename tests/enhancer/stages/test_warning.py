"""Warning sounds are kept, and steady tones are not."""

import numpy as np
import pytest
import soxr
from scipy.signal import square

from dansf_audio import Enhancer, Settings
from dansf_audio.enhancer.component_filtering import trace

RATE, SECONDS = 16_000, 3
EARS = [[0, 1], [2, 3]]
TIME_S = np.arange(SECONDS * RATE) / RATE


def tone(pitch_hz, n_harmonics=1):
    phase = 2 * np.pi * np.cumsum(pitch_hz + 0 * TIME_S) / RATE
    return sum(np.sin(k * phase) / k for k in range(1, n_harmonics + 1))


def pulses(period_s, share=0.5):
    return TIME_S / period_s % 1 < share


WARNINGS = {
    "smoke alarm": tone(3150) * pulses(1),
    "alarm clock": tone(2048) * pulses(0.125) * pulses(1),
    "wailing siren": tone(1000 - 400 * np.cos(2 * np.pi * TIME_S / 4), 3),
    "two-tone siren": tone(525 + 75 * square(2 * np.pi * TIME_S / 1.2), 6),
    "horn": (tone(415, 8) + tone(505, 8)) * pulses(1.5, 0.4),
    "bell": sum(map(tone, [520, 1040, 1250, 1570, 2610])) * np.exp(-2 * (TIME_S % 1.2)),
    "phone": tone(1150 + 150 * square(2 * np.pi * 16 * TIME_S), 3) * pulses(2, 0.6),
}
FALLS_SHORT = pytest.mark.xfail(reason="the detector misjudges this sound", strict=True)
MACHINES = {"hum": tone(100, 12), "whine": tone(5200), "fan": tone(310, 3)}


@pytest.fixture
def change_db(voice, in_room):
    """By how much a sound from the side changes, in noise."""

    def measure(sound, *, speech=0.0, start_s=0.5, rate=RATE, **settings):
        late = np.pad(sound / sound.std(), (round(start_s * RATE), 0))[: len(sound)]
        heard = in_room(late, 0, (0, 0, 9, 9))
        rest = speech * in_room(voice(1, 0.1, SECONDS, SECONDS), 5, seed=1)
        rest += np.random.default_rng(0).normal(0, 0.1, heard.shape)
        heard, rest = (0.02 * soxr.resample(part, RATE, rate) for part in (heard, rest))
        keys = {"lookahead_ms": 5, "keep_warnings": True, **settings}
        _, (out,) = trace(Enhancer(rate, EARS, Settings(**keys)), heard + rest, [heard])
        return 10 * np.log10(np.sum(out**2, axis=0) / np.sum(heard[:, ::2] ** 2, axis=0))

    return measure


@pytest.mark.parametrize("speech", [0, 1])
@pytest.mark.parametrize("name", WARNINGS)
def test_a_warning_is_kept(change_db, name, speech, request):
    if speech and name in ("smoke alarm", "alarm clock", "wailing siren"):
        request.applymarker(FALLS_SHORT)
    assert change_db(WARNINGS[name], speech=speech) == pytest.approx(0, abs=6)


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"start_s": 0}, marks=FALLS_SHORT),
        {"rate": 8000},
        {"rate": 44_100},
        {"lookahead_ms": 64},
        {"lookahead_ms": 64, "outputs": "broadcast"},
        {"mask": "classic", "mode": "local"},
        {"target": "front", "own_voice_db": -20},
    ],
    ids=str,
)
def test_it_is_kept_in_every_configuration(change_db, settings):
    assert change_db(WARNINGS["smoke alarm"], **settings) == pytest.approx(0, abs=3)


def test_without_the_key_it_is_removed(change_db):
    assert change_db(WARNINGS["smoke alarm"], keep_warnings=False).max() < -15


@pytest.mark.parametrize("name", ["hum", "whine", pytest.param("fan", marks=FALLS_SHORT)])
def test_a_steady_tone_is_removed_as_before(change_db, name):
    off, on = (change_db(MACHINES[name], start_s=0, keep_warnings=k) for k in (False, True))
    assert np.all(on < np.maximum(off + 1, -20))


def test_silence_stays_silent(enhance):
    assert not enhance(np.zeros((4000, 4)), EARS, keep_warnings=True, own_voice_db=0).any()
