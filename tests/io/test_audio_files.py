import os
import struct
import sys

import numpy as np
import pytest
import soundfile

from dansf_audio import UserError
from dansf_audio.io.audio_files import AudioFile, read_audio
from dansf_audio.io.formats.pcm import PcmFormat

RAW = PcmFormat("s16", 8000, 2)
PLAIN = ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"]


def decoded(path):
    return soundfile.read(path, dtype="float32", always_2d=True)[0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("a.wav", {"subtype": subtype}) for subtype in [*PLAIN, "ULAW"]),
        *(("a.wav", {"format": kind}) for kind in ("WAVEX", "RF64", "W64")),
        ("a.wav", {"endian": "BIG", "subtype": "PCM_24"}),
        *((name, {}) for name in ("a.flac", "a.ogg", "a.aiff", "a.caf", "prise été 1.WAV")),
    ],
)
def test_whole_files_read_without_a_warning(noise_file, name, options):
    path = noise_file(name, channels=3, **options)
    file = AudioFile(path)
    blocks = list(file.blocks(3000))
    assert list(map(len, blocks)) == [3000, 3000, 2000]
    np.testing.assert_array_equal(np.concatenate(blocks), decoded(path))
    assert (file.sample_rate, file.n_channels, file.n_samples, file.warnings) == (8000, 3, 8000, [])


@pytest.mark.parametrize("endian", ["LITTLE", "BIG"])
@pytest.mark.parametrize("subtype", PLAIN)
@pytest.mark.parametrize("stated", [0, 2400, 0x7FFFF000, 0xFFFFFFFF])
def test_a_header_with_no_true_length_loses_nothing(noise_file, endian, subtype, stated):
    path = noise_file("a.wav", channels=3, subtype=subtype, endian=endian)
    expected, data = decoded(path), bytearray(path.read_bytes())
    at, form = data.index(b"data") + 4, "<I" if endian == "LITTLE" else ">I"
    struct.pack_into(form, data, at, stated)
    struct.pack_into(form, data, 4, min(stated + at - 4, 0xFFFFFFFF))
    path.write_bytes(data)
    samples, _, warnings = read_audio(path)
    np.testing.assert_array_equal(samples, expected)
    assert warnings == ["a.wav has no true length in its header: using the 1.00 s that are there"]


@pytest.mark.parametrize(
    "tail",
    [b"iXML" + struct.pack("<I", 9000) + b"x" * 9000, b"ID3\3" + b"x" * 9000, b"TAG" * 40],
    ids=["chunk", "id3v2", "id3v1"],
)
def test_metadata_after_the_samples_is_not_sound(noise_file, tail):
    path = noise_file("a.wav")
    path.write_bytes(path.read_bytes() + tail)
    samples, _, warnings = read_audio(path)
    assert (len(samples), warnings) == (8000, [])


@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64", "W64", "AIFF", "FLAC", "OGG"])
def test_a_cut_off_file_gives_what_is_there(noise_file, kind):
    path = noise_file("a.snd", seconds=8, format=kind)
    expected = decoded(path)
    os.truncate(path, path.stat().st_size // 2 + 1)
    samples, _, (warning,) = read_audio(path)
    assert 3 * 8000 < len(samples) <= 4 * 8000
    np.testing.assert_array_equal(samples, expected[: len(samples)])
    assert "cut off" in warning
    assert f"{len(samples) / 8000:.2f} s" in warning


def test_a_flac_stream_of_unknown_length(noise_file):
    path = noise_file("a.flac")
    expected, data = decoded(path), bytearray(path.read_bytes())
    data[22:26] = bytes(4)  # STREAMINFO's count of samples
    path.write_bytes(data)
    np.testing.assert_array_equal(read_audio(path)[0], expected)


@pytest.mark.skipif(sys.platform != "linux", reason="needs sparse files")
def test_a_plain_wav_past_4_gb_has_its_whole_length(noise_file):
    path = noise_file("a.wav")
    os.truncate(path, path.stat().st_size + 2**32)  # the header's length has wrapped around
    assert AudioFile(path).n_samples == 8000 + 2**32 // 8


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_name_that_is_not_utf8(noise_file, tmp_path):
    path = noise_file("a.wav").rename(tmp_path / os.fsdecode(b"caf\xe9.wav"))
    assert read_audio(path)[0].shape == (8000, 4)


def test_what_holds_no_audio_is_refused(noise_file, tmp_path):
    (tmp_path / "nothing.wav").touch()
    (tmp_path / "text.wav").write_text("not audio")
    (tmp_path / "bare.raw").write_bytes(bytes(100))
    noise_file("header.wav", seconds=0)
    reasons = {"nothing.wav": "is empty", "header.wav": "is empty", "gone.wav": "no file"}
    reasons |= {"text.wav": "not audio", "bare.raw": "with --raw", "": "not a file"}
    for name, reason in reasons.items():
        with pytest.raises(UserError, match=reason):
            read_audio(tmp_path / name)


def test_files_from_real_recorders(shared):
    paths = sorted((shared / "data/odd_files").iterdir())
    for path in paths:
        samples, _, warnings = read_audio(path)
        np.testing.assert_array_equal(samples, decoded(path))
        assert bool(warnings) == ("unknown_length" in path.name)
    assert paths


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.ogg", "a.mp3", "a.m4a", "a.raw"])
def test_reading_can_start_at_any_sample_in_any_order(noise_file, encode, tmp_path, name):
    sound = decoded(noise_file("sound.wav", channels=2, seconds=5))
    if name == "a.m4a":
        encode(name, "aac", sound)
    else:
        soundfile.write(tmp_path / name, sound, 8000, "PCM_16" if name == "a.raw" else None)
    whole = np.concatenate(list(AudioFile(tmp_path / name, raw=RAW).blocks()))
    file = AudioFile(tmp_path / name, raw=RAW)
    np.testing.assert_array_equal(next(file.blocks(100, 20_001)), whole[20_001:20_101])
    for start in (39_999, 7, 0, 16_384):
        np.testing.assert_array_equal(np.concatenate(list(file.blocks(999, start))), whole[start:])
    assert list(file.blocks(999, 50_000)) == []
    assert (file.n_samples, file.warnings) == (40_000, [])


@pytest.mark.parametrize(
    ("kind", "order"),
    [
        *((kind, "little") for kind in ("WAV", "WAVEX", "RF64", "W64")),
        *((kind, "big") for kind in ("WAV", "AIFF", "CAF", "AU")),
    ],
)
def test_too_many_channels_are_named(noise_file, kind, order):
    endian = "BIG" if (kind, order) == ("WAV", "big") else "FILE"
    path = noise_file("a.wav", 1023, seconds=0.001, format=kind, endian=endian)
    path.write_bytes(
        path.read_bytes().replace((1023).to_bytes(2, order), (1025).to_bytes(2, order), 1)
    )
    with pytest.raises(UserError, match="has 1025 channels, and at most 1024"):
        AudioFile(path)
