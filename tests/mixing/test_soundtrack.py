import numpy as np
import pytest
import soundfile

from dansf_audio.io.audio_files import AudioFile, read_audio
from dansf_audio.mixing import soundtrack
from dansf_audio.mixing.videos import find_video


@pytest.fixture
def video(encode):
    return find_video(
        AudioFile(encode("a.mp4", "aac", np.zeros((48_000, 1)), timecode="01:00:00:00"))
    )


@pytest.mark.parametrize("place", [-4000, 4000])
def test_the_sound_follows_the_cameras_clock(video, tmp_path, place):
    soundfile.write(tmp_path / "mix.wav", 0.3 * np.eye(1, 50_000, 40_000)[0], 16_000)
    soundtrack.write_video(tmp_path / "mix.mp4", video, tmp_path / "mix.wav", place, 1.002)
    sound = read_audio(tmp_path / "mix.mp4")[0]
    assert len(sound) == 3 * 48_000
    assert sound.argmax() == pytest.approx((40_000 - place) * 3 * 1.002, abs=3)


def test_peaks_that_the_codec_adds_are_taken_out(video, tmp_path, monkeypatch):
    monkeypatch.setattr(soundtrack, "_CODEC_HEADROOM_DB", -1.4)
    noise = np.random.default_rng(0).uniform(-1, 1, 48_000)
    soundfile.write(tmp_path / "mix.wav", noise, 48_000)
    measured = soundtrack.write_video(tmp_path / "mix.mp4", video, tmp_path / "mix.wav", 0, 1)
    assert -3 < measured.true_peak_db < -1


def test_sound_alone_is_no_video(encode):
    assert find_video(AudioFile(encode("a.mp4", "aac", np.zeros((4000, 1))))) is None
