import numpy as np
import pytest
from scipy.signal import chirp

from dansf_audio import UserError
from dansf_audio.io.audio_files import read_audio

SOUND = 0.3 * chirp(np.arange(20_000) / 16_000, 200, 1, 3000)[:, None]
PIPED = {"write_xing": "0"}


@pytest.fixture
def mp3(encode):
    return lambda **options: encode("part.mp3", "libmp3lame", SOUND, **options).read_bytes()


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "a.mp3").write_bytes(data)
        return read_audio(tmp_path / "a.mp3")[::2]

    return read


@pytest.mark.parametrize("tag", [b"", b"TAG" + b" " * 125], ids=["plain", "tagged"])
@pytest.mark.parametrize("options", [{}, {"id3v2_version": "0"}])
@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_joined_files_lose_each_part_s_delay_and_nothing_else(mp3, read, tag, options, rate):
    samples, warnings = read(3 * (mp3(rate=rate, options=options) + tag))
    assert (len(samples), warnings) == (3 * len(SOUND), [])
    assert np.std(samples - np.tile(SOUND, (3, 1))) < 0.03


def test_a_file_without_a_length_is_read_to_its_end(mp3, read):
    samples, warnings = read(mp3(options=PIPED) + mp3())
    assert (warnings, 0 <= len(samples) - 2 * len(SOUND) < 1152) == ([], True)
    for part in samples[: len(SOUND)], samples[-len(SOUND) :]:
        assert np.std(part - SOUND) < 0.03


@pytest.mark.parametrize("options", [{}, PIPED])
def test_a_cut_off_file_gets_a_warning(mp3, read, options):
    assert "cut off" in read(mp3(options=options)[:3001])[1][0]


def test_parts_of_different_rates_are_refused(mp3, read):
    with pytest.raises(UserError, match="changes its sample rate"):
        read(mp3() + mp3(rate=44_100))


def test_a_delay_that_ffmpeg_understated_is_removed_whole(mp3, read):
    data = bytearray(mp3())
    at = data.index(b"Info") + 141  # the delay and the padding, in 12 bits each
    data[at : at + 3] = (47 << 12 | int.from_bytes(data[at : at + 3]) & 0xFFF).to_bytes(3)
    samples, warnings = read(data)
    assert (len(samples), warnings) == (len(SOUND), [])
    assert np.std(samples - SOUND) < 0.03
