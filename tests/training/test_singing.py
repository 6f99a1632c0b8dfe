import numpy as np
import pytest

from training.corpus import load_corpus
from training.shaping import RATE
from training.singing import sung


def pitches_hz(signal):
    """Of the tenths of a second that are loud and periodic."""
    frames = signal.reshape(-1, RATE // 10)
    frames = frames[frames.std(axis=1) > 0.5]
    correlations = np.fft.irfft(np.abs(np.fft.rfft(frames, RATE // 5)) ** 2)
    past_first_lobe = np.cumsum(correlations[:, :200] < 0, axis=1) > 0
    periodic = past_first_lobe & (correlations[:, :200] > 0.6 * correlations[:, :1])
    return RATE / periodic.argmax(axis=1)[periodic.any(axis=1)]


@pytest.fixture(scope="module")
def speech(data):
    corpus = load_corpus(data, data / "cache", validation=False)
    return corpus.speech(np.random.default_rng(0), 0, 4 * RATE)


def test_a_song_holds_pitched_notes_most_of_the_time(speech):
    song = sung(np.random.default_rng(0), speech)
    assert song.shape == speech.shape
    assert len(pitches_hz(song)) > 25


def test_a_scream_is_far_above_the_speaking_voice(speech):
    scream = sung(np.random.default_rng(0), speech, scream=True)
    assert np.median(pitches_hz(scream)) > 2 * np.median(pitches_hz(speech))
