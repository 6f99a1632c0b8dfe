import numpy as np
import pytest

from dansf_audio.mixing.meter import measure

pytestmark = pytest.mark.versions


@pytest.mark.parametrize("rate", [8000, 11_025, 44_100, 192_000])
def test_a_sine_reads_as_the_standard_says(rate):
    sine = 0.1 * np.sin(2 * np.pi * 997 * np.arange(rate) / rate, dtype="f4")[:, None]
    assert measure(np.array_split(sine, 7), rate) == pytest.approx((-23.01, -20), abs=0.25)


def test_a_peak_between_the_last_samples_is_found():
    samples = np.zeros((48_100, 1), "f4")
    samples[-2:] = 0.5
    assert measure([samples], 48_000).true_peak_db == pytest.approx(-3.9, abs=0.2)


def test_silence_has_no_loudness_and_no_peak():
    assert measure([np.zeros((8000, 1), "f4")], 8000) == (None, None)
