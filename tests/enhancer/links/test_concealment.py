import numpy as np
import pytest

from dansf_audio.dsp.fir import FadingFilter
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.history import History
from dansf_audio.enhancer.links.concealment import Concealer
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics


@pytest.mark.parametrize(("low_delay", "lead", "shift"), [(False, 512, -7), (True, 0, 2)])
def test_a_stream_is_predicted_from_the_microphones(low_delay, lead, shift):
    framing, inputs = Framing(8000, low_delay), History(3, 8000, 512)
    signals = np.random.default_rng(0).standard_normal((3, 8000)).astype(np.float32)
    signals[2] = 0.5 * np.roll(signals[0], 5) - np.roll(signals[1], shift)
    inputs.write(0, 0, signals[:2])
    concealer, statistics = Concealer(framing, 2, 3, lead), SpeechStatistics(3, framing, 3)
    assert not concealer.taps.values.any()

    for start in range(0, 7000, framing.length // 2):
        spectra = framing.spectra(signals[:, start : start + framing.length] * framing.window)
        statistics.add(spectra, np.full(80, 0.5, np.float32))
        concealer.update(statistics.total())
    guess = FadingFilter(concealer.taps, 1).apply(concealer.taps, inputs, 4000, 128)[0]
    assert (guess - signals[2, 4000:4128]).var() < 0.01 * signals[2].var()
