import numpy as np
import pytest
import soundfile
from pystoi import stoi

from dansf_audio.bundled import bundled_folder
from dansf_audio.reports import metrics
from dansf_audio.reports.metrics import score, si_sdr_db


@pytest.fixture(scope="module")
def speech():
    return soundfile.read(bundled_folder("recordings") / "voice-1.flac", 48_000)[0]


@pytest.fixture(scope="module")
def noise(speech):
    return speech.std() * np.random.default_rng(0).standard_normal(len(speech))


@pytest.mark.parametrize("snr_db", [-10, 0, 25])
@pytest.mark.parametrize("scale", [1e-4, -3])
def test_si_sdr_is_the_snr_whatever_the_scale(speech, noise, snr_db, scale):
    noisy = speech + noise * 10 ** (-snr_db / 20)
    assert si_sdr_db(scale * noisy, speech) == pytest.approx(snr_db, abs=0.2)


def test_estoi_is_that_of_pystoi(speech, noise):
    noisy = speech + noise
    expected = stoi(speech, noisy, 16_000, extended=True)
    assert score(noisy, speech, 16_000, with_pesq=False).estoi == pytest.approx(expected)


def test_pesq_falls_with_noise(speech, noise):
    pytest.importorskip("pesq")
    assert score(speech, speech, 16_000).pesq > 4.5
    assert score(speech + noise, speech, 16_000).pesq < 1.5


def test_pesq_is_left_out_without_its_package(speech, monkeypatch):
    monkeypatch.setattr(metrics, "find_spec", lambda name: None)
    assert score(speech, speech, 16_000) == (pytest.approx(120), pytest.approx(1), None)


def test_what_cannot_be_measured_is_none(speech):
    assert score(speech, 0 * speech, 16_000) == (None, None, None)
    assert score(speech[8000:9000], speech[8000:9000], 16_000)[1:] == (None, None)
    word = np.pad(speech[8000:9000], 16_000)
    assert score(word, word, 16_000).estoi is None


def test_a_silent_output_has_the_least_score(speech):
    assert score(0 * speech, speech, 16_000) == (-120, pytest.approx(0, abs=0.05), None)


def test_silent_pieces_of_a_long_take_do_not_count(speech, monkeypatch):
    monkeypatch.setattr(metrics, "_PIECE_S", 3)
    target = np.pad(speech, (0, len(speech)))
    assert score(target, target, 16_000, with_pesq=False).estoi == pytest.approx(1)


@pytest.mark.parametrize(
    ("estimate", "rate", "message"),
    [
        (np.ones((100, 2)), 16_000, "one channel of each"),
        (np.ones(99), 16_000, "the same length"),
        (np.full(100, np.nan), 16_000, "not numbers"),
        (np.ones(100), 16, "8000 to 192000 Hz"),
    ],
)
def test_signals_that_cannot_be_scored_are_refused(estimate, rate, message):
    with pytest.raises(ValueError, match=message):
        score(estimate, np.ones(100), rate)
