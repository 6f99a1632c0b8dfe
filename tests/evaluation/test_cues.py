import numpy as np
import pytest

from dansf_audio.evaluation.cues import cue_error, measure_cues


def placed(sound, ild_db, itd_us):
    turns = np.exp(-2e-6j * np.pi * itd_us * np.fft.rfftfreq(len(sound), 1 / 16_000))
    return np.c_[sound, 10 ** (-ild_db / 20) * np.fft.irfft(np.fft.rfft(sound) * turns)]


@pytest.mark.parametrize(("ild_db", "itd_us"), [(0, 0), (6, 430), (-11, -690), (1, 20)])
def test_known_cues_are_measured(speech, ild_db, itd_us):
    cues = measure_cues(placed(speech, ild_db, itd_us), 16_000)
    np.testing.assert_allclose(cues.ild_db, ild_db, atol=0.2)
    np.testing.assert_allclose(cues.itd_us, itd_us, atol=2)


def test_the_error_is_the_change_of_each_cue(speech):
    error = cue_error(placed(speech, 3, 200), 0.1 * placed(speech, 1, 270), 16_000)
    assert error == (pytest.approx(2, abs=0.05), pytest.approx(70, abs=2))


def test_opposite_errors_at_different_times_do_not_cancel(noise):
    halves = [placed(noise[:16_000, 0], 2 * side, 100 * side) for side in (1, -1)]
    error = cue_error(placed(noise[:32_000, 0], 0, 0), np.concatenate(halves), 16_000)
    assert error == (pytest.approx(2, abs=0.2), pytest.approx(100, abs=10))


def test_silence_and_short_sounds_have_no_cues(noise):
    assert cue_error(0 * noise[:, :2], noise[:, :2], 16_000) is None
    assert cue_error(noise[:500, :2], noise[:500, :2], 16_000) is None
