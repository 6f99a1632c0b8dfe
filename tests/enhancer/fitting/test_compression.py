import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.fitting.compression import Fitting, nal_r, speech_spectrum

HZ = [250, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000]


def ear(*thresholds, at=HZ):
    return tuple(zip(at, np.broadcast_to(thresholds, len(at)), strict=True))


SLOPING = ear(20, 30, 35, 40, 45, 50, 55, 60, 70)


def test_gains_worked_out_from_the_formula():
    # X = 0.05 (30 + 40 + 50) = 6. At 250 Hz, 6 + 6.2 - 17 is negative, which means no gain.
    expected = [0, 7.3, 13.85, 19.4, 20.95, 20.5, 21.05, 22.6, 25.7]
    assert nal_r(SLOPING, HZ) == pytest.approx(expected)


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(-10, 60), min_size=9, max_size=9))
def test_any_loss_up_to_60_db_follows_byrne_and_dillon(thresholds):
    mean = (thresholds[1] + thresholds[3] + thresholds[5]) / 3
    published = 0.15 * mean + 0.31 * np.array(thresholds) + [-17, -8, -3, 1, 1, -1, -2, -2, -2]
    assert nal_r(ear(*thresholds), HZ) == pytest.approx(np.maximum(published, 0), abs=1e-9)


def test_a_severe_loss_gets_the_steeper_common_term():
    assert nal_r(ear(80), 1000) == pytest.approx(9 + 0.116 * 60 + 0.31 * 80 + 1)


def test_missing_thresholds_lie_on_the_audiograms_lines():
    assert nal_r(ear(30, 50, at=[500, 2000]), [1000, 4000]) == pytest.approx([19.4, 19.5])


def test_rumble_and_ultrasound_get_no_gain():
    assert not nal_r(ear(70), [0, 50, 16_000, 40_000]).any()


def speech_power(framing, level_db, full_scale_db=100):
    """The mean power spectrum of frames of speech-shaped noise, scaled by its measured RMS."""
    n_samples = 200 * framing.length
    frequencies = np.fft.rfftfreq(n_samples, 1 / framing.sample_rate)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(frequencies)))
    noise = np.fft.irfft(np.sqrt(speech_spectrum(frequencies, 0)) * phases)
    noise *= 10 ** ((level_db - full_scale_db) / 20) / noise.std()
    return (abs(framing.spectra(noise.reshape(200, -1) * framing.window)) ** 2).mean(axis=0)


def gains_db(fitting, framing, power, seconds=2.0):
    """(hops, the frequencies of HZ)"""
    hops = round(seconds * framing.sample_rate / framing.hop)
    gains = 20 * np.log10([fitting.gain(power) for _ in range(hops)])
    return np.array([np.interp(HZ, framing.frequencies, row) for row in gains])


@pytest.mark.parametrize("low_delay", [False, True])
@pytest.mark.parametrize("sample_rate", [8000, 16_000, 44_100, 96_000])
def test_conversation_gets_the_prescription_at_every_rate(sample_rate, low_delay):
    framing = Framing(sample_rate, low_delay)
    gains = gains_db(Fitting(SLOPING, framing), framing, speech_power(framing, 65))[-1]
    heard = np.array(HZ) <= sample_rate / 2
    assert gains[heard] == pytest.approx(nal_r(SLOPING, HZ)[heard], abs=0.5)


FRAMING = Framing(16_000, True)


@pytest.mark.parametrize(
    ("loss", "level_db", "extra_db"),
    [(0, 85, 0), (30, 80, -5), (60, 85, -10), (60, 55, 5), (60, 30, 0), (120, 85, -12)],
)
def test_compression_grows_with_the_loss_and_leaves_silence(loss, level_db, extra_db):
    gains = gains_db(Fitting(ear(loss), FRAMING), FRAMING, speech_power(FRAMING, level_db))[-1]
    assert gains - nal_r(ear(loss), HZ) == pytest.approx(extra_db, abs=0.3)


def test_a_loud_band_leaves_the_others_their_gain():
    power = speech_power(FRAMING, 65) * np.where(FRAMING.frequencies > 3000, 1000, 1)
    extra = gains_db(Fitting(ear(60), FRAMING), FRAMING, power)[-1] - nal_r(ear(60), HZ)
    assert extra[:4] == pytest.approx(0, abs=0.3)
    assert extra[-1] < -13


def test_a_calibration_says_how_loud_the_signal_is():
    quiet = speech_power(FRAMING, 65, full_scale_db=120)
    gains = gains_db(Fitting(ear(60), FRAMING, 120), FRAMING, quiet)[-1]
    assert gains == pytest.approx(nal_r(ear(60), HZ), abs=0.3)


def test_the_gain_falls_quickly_and_returns_slowly():
    fitting = Fitting(ear(60), FRAMING)
    down = gains_db(fitting, FRAMING, speech_power(FRAMING, 90))[:, 3]
    up = gains_db(fitting, FRAMING, speech_power(FRAMING, 55))[:, 3]
    assert down[0] - down[-1] < 3
    assert up[-1] - up[12] > 10
    assert up[-1] - up[125] < 1


@pytest.mark.parametrize("fault", [np.nan, np.inf, 0.0])
def test_a_broken_frame_leaves_no_lasting_mark(fault):
    fitting = Fitting(SLOPING, FRAMING)
    assert np.isfinite(fitting.gain(np.full(FRAMING.n_bins, fault))).all()
    gains = gains_db(fitting, FRAMING, speech_power(FRAMING, 65), seconds=4)[-1]
    assert gains == pytest.approx(nal_r(SLOPING, HZ), abs=0.5)
