"""The wearer speaks from 1.5 to 3 s, and a partner straight ahead before and after."""

import numpy as np
import pytest
import soxr

from dansf_audio import Enhancer, Settings, StudioEnhancer
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics

RATE, SECONDS = 16_000, 4.5
EARS = [[0, 1], [2, 3]]
KEYS = {"mask": "neural", "lookahead_ms": 5, "own_voice_db": -10}
OWN, LAST_TURN = slice(24_000, 48_000), slice(52_000, 72_000)


@pytest.fixture(scope="module")
def parts(voice, in_room):
    """The wearer, the partner and the noise, at two ears of two microphones and on a table."""
    spoken = voice(2, 1.5, 3, SECONDS)
    own = np.c_[5 * in_room(spoken, 22, (0, 1, 0, 1)), in_room(spoken, 0, (40,), seed=2)]
    said = voice(1, 0.2, 1.4, SECONDS) + voice(1, 3.25, SECONDS, SECONDS)
    partner = in_room(said, 3, (0, 1, 0, 1, 20), seed=1)
    noise = np.random.default_rng(0).normal(0, 0.2, own.shape)
    return 0.01 * np.array([own, partner, noise])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        pytest.param(
            {"own_voice_db": -20},
            marks=pytest.mark.xfail(reason="the unchanged start adds 3.1 dB", strict=True),
        ),
        {"own_voice_db": 6},
        {"target": "front"},
        {"keep_warnings": True},
        {"link_kbps": 96},
        {"lookahead_ms": 64, "outputs": "broadcast"},
        {"lookahead_ms": 64, "mask": "classic", "mode": "central"},
    ],
    ids=str,
)
def test_the_wearer_comes_out_at_the_level_asked_for(parts, enhance, level_db, settings):
    keys, (own, partner, _) = KEYS | settings, parts
    out = enhance(parts.sum(axis=0), EARS, **keys)
    for ear, column in enumerate([0, 2]):
        heard, voice = out[OWN, ear], own[OWN, column]
        assert level_db(heard, voice) == pytest.approx(keys["own_voice_db"], abs=3)
        error = heard / 10 ** (keys["own_voice_db"] / 20) - voice
        assert error[RATE // 10 :].std() < 0.3 * voice.std()  # no gain can foresee the start
        assert level_db(out[LAST_TURN, ear], partner[LAST_TURN, column]) > -6


@pytest.mark.parametrize(("rate", "gain"), [(8000, 1e-3), (44_100, 30)])
def test_neither_the_rate_nor_the_level_matters(parts, enhance, level_db, rate, gain):
    own, partner, noise = (gain * soxr.resample(part[:48_000], RATE, rate) for part in parts)
    out = enhance(own + partner + noise, [[0], [2]], rate=rate, **KEYS)
    assert level_db(out[:, 0], own[:, 0]) == pytest.approx(-10, abs=2)


def test_the_first_words_of_a_recording_are_turned_down(parts, enhance, level_db):
    first = slice(23_000, 32_000)
    out = enhance(parts.sum(axis=0)[first], EARS, **KEYS)
    assert level_db(out[:, 0], parts[0, first, 0]) == pytest.approx(-10, abs=3)


def test_a_whole_take_is_turned_down_too(parts, level_db):
    enhancer = StudioEnhancer(RATE, EARS, Settings(own_voice_db=-20))
    out = np.concatenate([enhancer.process(parts.sum(axis=0)[:50_000]), enhancer.flush()])
    assert level_db(out[OWN, 0], parts[0, OWN, 0]) == pytest.approx(-20, abs=2)


@pytest.mark.parametrize("loudness", [1, 10])
def test_a_partner_straight_ahead_is_not_the_wearer(parts, enhance, level_db, loudness):
    _, partner, noise = parts
    keys = KEYS | {"dereverb": False}
    out = enhance(loudness * partner + noise, EARS, **keys)
    plain = enhance(loudness * partner + noise, EARS, **keys | {"own_voice_db": None})
    assert level_db(out[:, 0], plain[:, 0]) == pytest.approx(0, abs=0.5)


def test_no_node_learns_from_the_wearers_voice(parts, monkeypatch):
    """Not even a table device, which the ears have to tell."""
    add, powers = SpeechStatistics.add, {}

    def record(statistics, spectra, presence):
        powers[statistics] = powers.get(statistics, 0) + np.sum(np.abs(spectra[0]) ** 2)
        add(statistics, spectra, presence)

    monkeypatch.setattr(SpeechStatistics, "add", record)
    for own_voice_db in (None, -10):
        settings = Settings(lookahead_ms=5, topology="line", own_voice_db=own_voice_db)
        Enhancer(RATE, [*EARS, [4]], settings).process((parts[0] + 0.1 * parts[2])[16_000:48_000])
    plain, left_out = np.reshape(list(powers.values()), (2, 3))
    assert np.all(left_out < 0.03 * plain)


def test_the_output_does_not_depend_on_the_blocks(parts):
    mixture, settings = parts.sum(axis=0)[20_000:32_000], Settings(**KEYS, keep_warnings=True)
    whole, enhancer = (
        Enhancer(RATE, EARS, settings).process(mixture),
        Enhancer(RATE, EARS, settings),
    )
    pieces = [enhancer.process(block) for block in np.array_split(mixture, 131)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


def test_a_silent_ear_is_survived(parts, enhance, level_db):
    mixture = parts.sum(axis=0)[20_000:36_000] * [1, 1, 0, 0, 1]
    out = enhance(mixture, EARS, **KEYS)
    assert level_db(out[:, 0], mixture[:, 0]) > -4
