import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.postfilter.features import (
    FUSED,
    N_BINS,
    N_FEATURES,
    RAW,
    features,
    running_level,
    taps,
)
from dansf_audio.enhancer.postfilter.transform import analyse

FRAMING = Framing(16_000, low_delay=False)
SIGNALS = np.random.default_rng(0).standard_normal((4, 20 * FRAMING.hop), np.float32)


def features_of(signals):
    return features(analyse(signals, FRAMING)[..., :N_BINS], running_level(signals, FRAMING.hop))


@pytest.mark.parametrize("gain", [-1, 1e-8, 1e8])
def test_the_features_ignore_level_and_polarity(gain):
    expected = features_of(SIGNALS)
    assert expected.shape == (19, N_BINS, N_FEATURES)
    assert_allclose(features_of(gain * SIGNALS), expected, atol=2e-3)


def test_a_long_digital_silence_after_loud_sound_gives_bounded_features():
    signals = np.pad(1000 * SIGNALS, [(0, 0), (0, 500 * FRAMING.hop)])
    assert np.abs(features_of(signals)).max() < 5


def test_the_taps_hold_three_fused_frames_and_add_up_to_the_reference():
    spectra = analyse(SIGNALS, FRAMING)
    now, before, after, removed, late = taps(spectra)
    assert_array_equal(before[1:], spectra[FUSED, :-1])
    assert_array_equal(after[:-1], spectra[FUSED, 1:])
    assert not before[0].any() and not after[-1].any()
    assert_allclose(now + removed + late, spectra[RAW], atol=1e-6)
