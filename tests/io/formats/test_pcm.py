import pytest

from dansf_audio import UserError
from dansf_audio.io.audio_files import AudioFile
from dansf_audio.io.formats.pcm import parse_pcm_format


@pytest.mark.parametrize(
    ("encoding", "data"),
    [
        ("u8", "40"),
        ("s16le", "00c0"),
        ("S16_BE", "c000"),
        ("s24le", "0000c0"),
        ("S24_3LE", "0000c0"),
        ("S24_LE", "0000c000"),
        ("S24_BE", "ffc00000"),
        ("s32", "000000c0"),
        ("FLOAT_LE", "000000bf"),
        ("f64be", "bfe0000000000000"),
    ],
)
def test_the_names_of_ffmpeg_and_alsa(encoding, data):
    form = parse_pcm_format(f"{encoding}:8000:2")
    assert form.decode(5 * bytes.fromhex(data)).tolist() == [[-0.5, -0.5]] * 2


@pytest.mark.parametrize("text", ["", "s16le", "s17le:8000:2", "s16le:0:2", "s16le:8000:2000"])
def test_a_wrong_form_is_refused(text):
    with pytest.raises(UserError, match="--raw"):
        parse_pcm_format(text)


def test_a_size_that_does_not_fit_the_form_gets_a_warning(tmp_path):
    (tmp_path / "capture").write_bytes(b"\xff\xfb" * 1001)  # as an MP3 file starts
    file = AudioFile(tmp_path / "capture", raw=parse_pcm_format("s16le:8000:2"))
    assert (file.n_samples, "is not s16le:8000:2" in file.warnings[0]) == (500, True)


def test_a_header_wins_over_the_given_form(noise_file, tmp_path):
    path = noise_file("a.wav").rename(tmp_path / "a.raw")
    assert AudioFile(path, raw=parse_pcm_format("u8:16000:1")).n_channels == 4
