import av
import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from dansf_audio.io import recorder
from dansf_audio.io.recorder import WavRecorder

SOUND = np.random.default_rng(0).standard_normal((900, 3)).astype(np.float32)


@pytest.mark.parametrize("n_channels", [1, 3])
def test_the_file_is_whole_after_every_write_without_closing(tmp_path, n_channels):
    sound, file = SOUND[:, :n_channels].squeeze(), WavRecorder(tmp_path / "a.wav", 8000, n_channels)
    assert soundfile.info(file.path).frames == 0
    for stop in (300, 300, 900):
        file.write(sound[file.n_samples : stop])
        rate, read = wavfile.read(file.path)  # this reader trusts the header
        assert rate == 8000
        np.testing.assert_array_equal(read, sound[:stop])
    file.close()


def test_a_long_recording_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_RIFF_LIMIT", 5000)
    file = WavRecorder(tmp_path / "a.wav", 8000, 3)
    file.write(SOUND[:300])
    assert soundfile.info(file.path).format == "WAVEX"
    file.write(SOUND[300:])
    file.close()
    assert soundfile.info(file.path).format == "RF64"
    np.testing.assert_array_equal(soundfile.read(file.path, dtype="float32")[0], SOUND)


def test_it_never_overwrites(tmp_path):
    (tmp_path / "a.wav").write_text("mine")
    with pytest.raises(FileExistsError):
        WavRecorder(tmp_path / "a.wav", 8000, 1)
    assert (tmp_path / "a.wav").read_text() == "mine"


@pytest.mark.parametrize("bits", [None, 16, 24])
@pytest.mark.parametrize("n_channels", [3, 4, 5, 6, 7, 8, 12, 17])
def test_no_channel_is_taken_for_a_subwoofer(tmp_path, n_channels, bits):
    sound = np.arange(-n_channels, n_channels).reshape(2, n_channels)
    file = WavRecorder(tmp_path / "a.wav", 8000, n_channels, bits)
    file.write(sound)
    file.close()
    with av.open(file.path) as container:
        names = {
            channel.name for channel in container.streams.audio[0].codec_context.layout.channels
        }
    assert (len(names), "LFE" in names) == (n_channels, False)
    full_scale = 2 ** (bits - 1) if bits else 1
    np.testing.assert_array_equal(soundfile.read(file.path)[0] * full_scale, sound)
