import numpy as np

from dansf_audio import Layout
from dansf_audio.enhancer.voice_samples import Excerpt, VoiceSamples

RATE = 1000
N = 10 * RATE


def segment(rng, talker):
    """The second microphone has far more gain, and hisses."""
    voice = rng.standard_normal((N, 1)) * (np.abs(np.arange(N) - N / 2) < 2 * RATE)[:, None]
    heard = voice * {0: [1, 0.2], 1: [0.2, 1], None: [0, 0]}[talker]
    return ((heard + [0.001, 0.05] * rng.standard_normal((N, 2))) * [0.01, 1]).astype(np.float32)


def test_each_person_is_remembered_through_a_long_silence_and_a_long_turn():
    rng, voices = np.random.default_rng(0), VoiceSamples(RATE, Layout([[0], [1]]))
    for index, talker in enumerate([1, 0, *[None] * 40, *[0] * 40]):
        voices.add(Excerpt(index * N, segment(rng, talker)))
    guest, host = voices.excerpts()
    assert 3 * RATE <= guest.start <= 7 * RATE - len(guest.samples)
    assert host.start > 70 * N
    assert len(guest.samples) + len(host.samples) == 5 * RATE
