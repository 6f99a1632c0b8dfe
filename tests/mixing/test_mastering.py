import tracemalloc

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import resample

from dansf_audio.io.formats.metadata import Metadata
from dansf_audio.mixing.balance import Balance
from dansf_audio.mixing.mastering import write_mix


@pytest.mark.parametrize(
    ("rate", "input_db", "target", "bits"),
    [(16_000, -70, -16, None), (8000, 30, -10, 16), (44_100, 0, -40, 24)],
)
def test_the_mix_has_its_loudness_and_no_true_peak_over_the_limit(
    balance, say, tmp_path, rate, input_db, target, bits
):
    speech = soxr.resample(say(1, 0, 5, input_db)[:80_000], 16_000, rate)
    speech[rate] = 4 * abs(speech).max()
    path = tmp_path / "mix.wav"
    measured, warnings = write_mix(path, balance(rate=rate, a=speech), target, bits, Metadata())
    mix = soundfile.read(path)[0]
    assert (len(mix), warnings) == (len(speech), [])
    assert measured.loudness_lufs == pytest.approx(target, abs=1)
    peak_db = 20 * np.log10(abs(resample(mix, 8 * len(mix))).max())
    assert peak_db < -1 and measured.true_peak_db == pytest.approx(peak_db, abs=0.3)


@pytest.mark.parametrize(("n_samples", "level"), [(1, 0.1), (3000, 0.1), (20_000, 0)])
def test_a_mix_that_has_no_loudness_says_so(balance, tmp_path, n_samples, level):
    track, path = level * np.cos(np.arange(n_samples) * 0.1), tmp_path / "mix.wav"
    measured, warnings = write_mix(path, balance(a=track, b=track), -16, None, Metadata())
    assert measured.loudness_lufs is None and "has no loudness" in warnings[0]
    assert soundfile.info(path).frames == n_samples


def test_noise_alone_is_not_raised_to_the_loudness_of_speech(balance, tmp_path):
    noise = np.random.default_rng(0).normal(0, 5e-4, 32_000)
    measured, warnings = write_mix(tmp_path / "mix.wav", balance(a=noise), -16, None, Metadata())
    assert measured.loudness_lufs < -30 and "no speech was found" in warnings[0]


def test_memory_does_not_grow_with_the_samples(say, tmp_path):
    peaks = []
    for repeats in (2, 8):
        soundfile.write(tmp_path / "a.wav", np.tile(say(0, 0, 11), repeats), 16_000)
        tracemalloc.start()
        balance = Balance([tmp_path / "a.wav"], {"sample_rate": 16_000})
        write_mix(tmp_path / "mix.wav", balance, -16, None, Metadata())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.1 * 4 * 72 * 16_000
