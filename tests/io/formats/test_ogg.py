import numpy as np
import pytest
import soundfile

from dansf_audio.io.audio_files import read_audio

# A tone per channel, low enough for the low-frequency effects channel.
HERTZ = [40, 50, 60, 70, 80, 90]
TONES = 0.3 * np.sin(2 * np.pi * np.outer(np.arange(16_000) / 16_000, HERTZ))


def tones_in(path):
    samples, _, warnings = read_audio(path)
    return np.abs(np.fft.rfft(samples, axis=0)).argmax(axis=0).tolist(), warnings


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_every_link_of_a_chain_is_read(noise_file, tmp_path, subtype):
    links = [noise_file(f"{k}.ogg", 2, subtype=subtype) for k in (1, 2, 1)]
    (tmp_path / "a.ogg").write_bytes(b"".join(link.read_bytes() for link in links))
    samples, _, warnings = read_audio(tmp_path / "a.ogg")
    np.testing.assert_array_equal(samples, np.vstack([read_audio(link)[0] for link in links]))
    assert (len(samples), warnings) == (24_000, [])


def test_surround_channels_come_in_the_order_that_the_encoder_was_given(encode, tmp_path):
    soundfile.write(tmp_path / "a.ogg", TONES, 16_000)
    assert tones_in(tmp_path / "a.ogg") == (HERTZ, [])
    assert tones_in(encode("b.opus", "libopus", TONES)) == (HERTZ, [])


def test_an_unknown_encoder_s_order_gets_a_warning(encode, monkeypatch):
    monkeypatch.setattr("dansf_audio.io.formats.ogg._REORDERING", b"another encoder")
    heard, (warning,) = tones_in(encode("a.opus", "libopus", TONES))
    assert "the original ones are 1,3,2,6,4,5" in warning
    assert [heard[channel - 1] for channel in (1, 3, 2, 6, 4, 5)] == HERTZ
