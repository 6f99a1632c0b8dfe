import numpy as np
import soundfile

from dansf_audio.io.audio_files import read_audio
from dansf_audio.io.takes import Take


def test_a_shorter_file_is_padded(noise_file):
    paths = [noise_file("a.wav", 2, seconds=0.5), noise_file("b.flac", 1)]
    take = Take(paths)
    samples = np.concatenate(list(take.blocks(1500)))
    np.testing.assert_array_equal(samples[:4000, :2], read_audio(paths[0])[0])
    np.testing.assert_array_equal(samples[:, 2:], read_audio(paths[1])[0])
    assert not samples[4000:, :2].any()
    assert take.devices == [2, 1]
    assert take.warnings == ["a.wav is 0.500 s shorter than the longest file: padded with silence"]


def test_another_rate_stays_in_step(tmp_path):
    for rate in (8000, 44_100):
        tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(rate) / rate)
        soundfile.write(tmp_path / f"{rate}.wav", tone, rate)
    take = Take([tmp_path / "8000.wav", tmp_path / "44100.wav"])
    samples = np.concatenate(list(take.blocks(1500)))
    assert len(samples) == 8000
    np.testing.assert_allclose(*samples[200:-200].T, atol=1e-3)
    assert take.warnings == ["44100.wav is at 44100 Hz: resampled to 8000 Hz"]
