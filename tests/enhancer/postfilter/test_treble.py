import numpy as np

from dansf_audio.enhancer.postfilter.treble import FIRST_BIN, treble_gains

WHINE_BIN = 384
SPEAKING = np.arange(300) % 60 < 20


def parts():
    """Bursts of speech, and hiss 20 dB below them with a whine 20 dB above them."""
    speech, noise = np.random.default_rng(0).standard_normal((2, 300, 769, 2)) @ [1, 1j]
    noise *= 0.1
    noise[:, WHINE_BIN] += 14
    return (speech * SPEAKING[:, None]).astype(np.complex64), noise.astype(np.complex64)


def change_db(gains, spectra):
    return 10 * np.log10(np.sum(np.abs(gains * spectra) ** 2) / np.sum(np.abs(spectra) ** 2) + 1e-9)


def test_speech_stays_while_a_whine_and_the_pauses_go():
    speech, noise = parts()
    gains = treble_gains(speech + noise, speech)
    assert change_db(gains, speech[:, FIRST_BIN:]) > -0.5
    assert change_db(gains[SPEAKING, WHINE_BIN - FIRST_BIN], noise[SPEAKING, WHINE_BIN]) < -30
    assert change_db(gains[~SPEAKING], noise[~SPEAKING, FIRST_BIN:]) < -40


def test_the_treble_of_a_sound_that_the_network_removes_goes_too():
    sound, noise = parts()
    assert change_db(treble_gains(sound + noise, 0.01 * sound), sound[:, FIRST_BIN:]) < -30
