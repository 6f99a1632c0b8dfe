import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dansf_audio.dsp.framing import Framing, band_centres
from dansf_audio.enhancer.masks.neural_features import FEATURE_LIMIT, Features

FRAMING = Framing(16_000, low_delay=False)
HARMONIC_MARK = 13


def describe(observations, framing=FRAMING):
    features = Features(framing, 1)
    return np.array([features.step([seen])[0][0] for seen in observations])


@pytest.fixture
def signal(noisy_voice):
    return noisy_voice(1)[1][:, 0]


@pytest.mark.parametrize("scale", [1e-5, 3e4])
def test_no_feature_depends_on_the_level(observe, signal, scale):
    plain, scaled = (describe(observe(each, FRAMING)) for each in (signal, scale * signal))
    assert plain.std() > 0.3
    assert_allclose(scaled, plain, atol=2e-3)


@pytest.mark.parametrize("fault", [0, np.nan, np.inf, 1e30])
def test_silent_and_broken_frames_are_forgotten(observe, signal, fault):
    sound, broken = observe(signal, FRAMING), observe(signal, FRAMING)[:5]
    for seen in broken:
        seen.reference[:] = seen.fused[:] = fault
    features = describe(broken + sound)
    assert not features[:5].any()
    assert_array_equal(features[5:], describe(sound))


@pytest.mark.parametrize("field", ["noise_power", "null_space_power"])
@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_features_stay_in_range_whatever_the_statistics_say(observe, signal, field, value):
    observations = observe(signal, FRAMING)
    for seen in observations:
        setattr(seen, field, np.full(FRAMING.n_bins, value, np.float32))
    assert np.abs(describe(observations)).max() <= np.float32(FEATURE_LIMIT)


@pytest.mark.parametrize("pitch_hz", [125, 187.5, 250])
def test_harmonics_are_marked_and_the_gaps_between_them_are_not(observe, pitch_hz):
    time = np.arange(2048) / FRAMING.sample_rate
    tone = sum(np.cos(2 * np.pi * k * pitch_hz * time + k * k) for k in range(1, 14))
    marks = describe(observe(tone, FRAMING))[-1, 4:40, HARMONIC_MARK]
    place = band_centres()[4:40] / pitch_hz % 1
    assert marks[place == 0].min() > 0.3
    assert marks[place == 0.5].max() < -0.3
