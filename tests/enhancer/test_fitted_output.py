"""An audiogram through the whole Enhancer, measured on the samples that come out."""

import numpy as np
import pytest
from scipy.signal import welch

from dansf_audio import Audiogram, Enhancer, Layout, Settings, UserError
from dansf_audio.enhancer.fitting.compression import speech_spectrum

EARS = [[0, 1], [2, 3]]
HZ = [250, 500, 1000, 2000, 4000]
LOSS = Audiogram(
    dict(zip(HZ, [20, 30, 40, 50, 60], strict=True)),
    dict(zip(HZ, [50, 50, 60, 70, 80], strict=True)),
)
# 0.05 (H500 + H1000 + H2000) + 0.31 H + k, and at least 0: (ears, frequencies)
PRESCRIBED_DB = np.array([[0, 7.3, 19.4, 20.5, 22.6], [7.5, 16.5, 28.6, 29.7, 31.8]])


def speech_noise(level_db, rate=16_000, full_scale_db=110):
    """One and a half seconds on four channels."""
    frequencies = np.fft.rfftfreq(3 * rate // 2, 1 / rate)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((4, len(frequencies))))
    noise = np.fft.irfft(np.sqrt(speech_spectrum(frequencies, 0)) * phases).T
    return (noise * 10 ** ((level_db - full_scale_db) / 20) / noise.std()).astype(np.float32)


def insertion_gains_db(enhance, level_db, rate, lookahead_ms):
    """With all the noise kept, so that only the fitting acts."""
    samples = speech_noise(level_db, rate)
    settings = {"lookahead_ms": lookahead_ms, "keep_noise": 1, "full_scale_db_spl": 110}
    output = enhance(samples, EARS, rate=rate, audiogram=LOSS, **settings)
    (frequencies, before), (_, after) = (
        welch(signal[rate // 2 :].T, rate, nperseg=rate // 25)
        for signal in (samples[:, ::2], output)
    )
    return np.array([np.interp(HZ, frequencies, ear) for ear in 10 * np.log10(after / before)])


@pytest.mark.parametrize(("rate", "lookahead_ms"), [(16_000, 64), (16_000, 5), (44_100, 5)])
def test_each_ear_gets_its_prescription(enhance, rate, lookahead_ms):
    gains = insertion_gains_db(enhance, 65, rate, lookahead_ms)
    assert gains == pytest.approx(PRESCRIBED_DB, abs=1.5)


def test_louder_sound_gets_less_gain(enhance):
    soft, loud = (insertion_gains_db(enhance, level, 16_000, 5) for level in (55, 70))
    ratios = 1 + np.array([LOSS.left, LOSS.right])[..., 1] / 60
    assert soft - loud == pytest.approx(15 * (1 - 1 / ratios), abs=1)


@pytest.mark.parametrize(("full_scale_db", "ceiling"), [(None, 0.9), (130, 0.1)])
def test_a_sudden_blast_stays_under_the_ceiling(enhance, full_scale_db, ceiling):
    samples = speech_noise(50)
    samples[16_000:] = np.sign(samples[16_000:])
    output = enhance(samples, EARS, audiogram=LOSS, lookahead_ms=5, full_scale_db_spl=full_scale_db)
    peaks = abs(output).max(axis=0)
    assert (peaks <= ceiling).all()
    assert (peaks > 0.98 * ceiling).all()


@pytest.mark.parametrize("change", [8000, 8047, 8111])
def test_the_fitting_looks_no_more_than_5_ms_ahead(enhance, change):
    samples = speech_noise(65)[:9000]
    louder = samples.copy()
    louder[change:] = 300 * samples[change:][::-1]
    first, second = (enhance(x, EARS, audiogram=LOSS, lookahead_ms=5) for x in (samples, louder))
    assert change - 80 <= np.flatnonzero((first != second).any(axis=1))[0] <= change


def test_other_nodes_are_not_fitted(enhance):
    samples, nodes = speech_noise(65), [[0], [1], [2, 3]]
    assert np.array_equal(
        enhance(samples, nodes, audiogram=LOSS)[:, 2], enhance(samples, nodes)[:, 2]
    )


def test_an_audiogram_needs_two_ears():
    with pytest.raises(UserError, match="needs a listener"):
        Enhancer(16_000, Layout([[0, 1]]), Settings(mask="classic"), audiogram=LOSS)
