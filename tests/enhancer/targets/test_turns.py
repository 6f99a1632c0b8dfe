import numpy as np
import pytest

from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.enhancer.targets.turns import TurnDetector


def test_a_turn_after_digital_silence_starts_when_the_speech_does():
    framing = Framing(8000, low_delay=False)
    detector, spectrum = TurnDetector(0, framing), np.ones(framing.n_bins, np.complex64)
    for end in range(0, 9 * 8000, framing.hop):
        if 3 * 8000 < end < 5 * 8000 or end > 7 * 8000:
            detector.add(end, spectrum, np.ones(N_BANDS, np.float32))
    times_s = [time_s for turn in detector.turns() for time_s in turn[1:]]
    assert times_s == pytest.approx([3, 5, 7, 9], abs=0.05)


def test_sound_far_below_the_talkers_level_is_no_turn():
    framing = Framing(8000, low_delay=False)
    detector, spectrum = TurnDetector(0, framing), np.ones(framing.n_bins, np.complex64)
    for end in range(0, 4 * 8000, framing.hop):
        level = 1 if end < 8000 else 0.005 if end < 3 * 8000 else 0.1
        detector.add(end, np.float32(level) * spectrum, np.ones(N_BANDS, np.float32))
    times_s = [time_s for turn in detector.turns() for time_s in turn[1:]]
    assert times_s == pytest.approx([0, 1, 3, 4], abs=0.05)
