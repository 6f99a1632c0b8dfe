"""A microphone with static or wind is left out, comes back, and sound ones stay."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from dansf_audio import Enhancer, Settings, StudioEnhancer
from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.node.liveness import Liveness

RATE, N = 8000, 7 * 8000
FAULT = slice(2 * RATE, 5 * RATE)


def voice(seed):
    """Harmonics of a gliding pitch, in syllables."""
    rng = np.random.default_rng(seed)
    pitch = np.interp(np.arange(N), np.linspace(0, N, 50), rng.uniform(100, 200, 50))
    phase = 2 * np.pi * np.cumsum(pitch) / RATE
    syllables = np.abs(np.sin(np.pi * rng.uniform(3, 4) * np.arange(N) / RATE))
    return 0.05 * syllables * sum(np.sin(k * phase) / k for k in range(1, 19))


def wind(rng):
    gusts = 10 ** (np.interp(np.arange(N), np.linspace(0, N, 14), rng.normal(0, 3, 14)) / 20)
    return gusts * sosfilt(butter(2, 200, fs=RATE, output="sos"), rng.standard_normal(N))


def pair(change):
    rng = np.random.default_rng(0)
    mixture = np.transpose([voice(1), np.roll(voice(1), 1)]) + 1e-3 * rng.standard_normal((N, 2))
    first, noise = mixture[:, 0], rng.standard_normal(N)
    match change:
        case "static":
            first[FAULT] = 0.1 * noise[FAULT]
        case "faint hiss":
            first[FAULT] = 2e-3 * noise[FAULT]
        case "crackle":
            first[FAULT] = (noise * (0.01 + (rng.random(N) < 0.005)))[FAULT]
        case "wind":
            first[FAULT] += 2 * wind(rng)[FAULT]
        case "wind on both":
            mixture += np.transpose([wind(rng), wind(rng)])
        case "quiet":
            first[:] = 0.03 * first + 3e-4 * noise
        case "unrelated":
            turns = np.arange(N) // (2 * RATE) % 2
            mixture *= turns[:, None]
            first[:] = voice(2) * (1 - turns)
            mixture += 1e-3 * rng.standard_normal((N, 2))
    return mixture.astype(np.float32)


def outages_s(mixture, *, low_delay=False):
    framing = Framing(RATE, low_delay)
    liveness = Liveness(2, [0, 1], framing)
    for end in range(framing.length, N, framing.hop):
        frame = mixture[end - framing.length : end].T.copy()
        liveness.observe(framing.spectra(frame, framing.window), end)
    return [(channel, start / RATE, stop / RATE) for channel, start, stop in liveness.outages()]


@pytest.mark.parametrize("low_delay", [False, True])
@pytest.mark.parametrize("fault", ["static", "faint hiss", "crackle", "wind"])
def test_a_failing_microphone_is_left_out_until_it_recovers(fault, low_delay):
    [(channel, start_s, stop_s)] = outages_s(pair(fault), low_delay=low_delay)
    assert channel == 0
    assert 2 < start_s < 4
    assert 5 < stop_s < 6.9


@pytest.mark.parametrize("change", ["none", "wind on both", "quiet", "unrelated"])
def test_sound_microphones_stay(change):
    assert outages_s(pair(change)) == []


@pytest.mark.parametrize("kind", [Enhancer, StudioEnhancer])
def test_the_other_microphone_takes_over_and_a_note_names_the_channel(kind):
    mixture = pair("static")
    enhancer = kind(RATE, [[1, 0]], Settings(mask="classic", keep_noise=1, dereverb=False))
    out = np.concatenate([enhancer.process(mixture[:, ::-1]), enhancer.flush()])
    later = slice(4 * RATE, 5 * RATE)
    np.testing.assert_allclose(out[later, 0], mixture[later, 1], atol=0.01)
    [note] = enhancer.notes()
    assert note.startswith("channel 2 has static or wind")
    assert 2 < float(note.split()[-2]) < 4


@pytest.mark.parametrize("fault", ["dead", "static"])
def test_neighbours_are_sent_the_sound_microphone_first(fault):
    mixture = np.c_[pair(fault), 0.3 * voice(1)][: 4 * RATE]
    if fault == "dead":
        mixture[:, 0] = 0
    settings = Settings(target="nearest", mask="classic", dereverb=False)
    enhancer = Enhancer(RATE, [[0, 1], [2]], settings)
    enhancer.process(mixture)
    start = len(mixture) - 400
    _, first, second = enhancer._driver.devices[1].audio.inputs.read(start, 200)
    np.testing.assert_allclose(first, mixture[start : start + 200, 1], atol=0.005)
    assert not second.any()
