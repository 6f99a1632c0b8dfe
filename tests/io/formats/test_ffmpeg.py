import os
from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import chirp

from dansf_audio import UserError
from dansf_audio.io.audio_files import AudioFile, read_audio

TIME = np.arange(20_000) / 16_000
SOUND = 0.3 * np.stack([chirp(TIME, 200, 1, 3000), chirp(TIME, 3000, 2, 200)], axis=1)


def error(samples, expected=SOUND):
    return np.std(samples[: len(expected)] - expected) / np.std(expected)


@pytest.mark.parametrize(
    ("name", "codec", "padding"),
    [
        ("a.m4a", "aac", 0),
        ("a,b c.MP4", "aac", 0),
        ("a.m4a", "alac", 0),
        ("a.mov", "pcm_s24le", 0),
        ("a.mkv", "flac", 0),
        ("a.mkv", "aac", 1024),
        ("a.aac", "aac", 1024),
    ],
)
def test_the_sound_has_no_delay_and_its_true_length(encode, name, codec, padding):
    samples, rate, warnings = read_audio(encode(name, codec, SOUND))
    assert (rate, warnings) == (16_000, [])
    assert 0 <= len(samples) - len(SOUND) <= padding
    assert error(samples) < 0.2


def test_webm(encode):
    samples, rate, warnings = read_audio(encode("a.webm", "libopus", SOUND, rate=48_000))
    assert (rate, len(samples), warnings, error(samples) < 0.2) == (48_000, len(SOUND), [], True)


def test_the_content_decides_and_not_the_suffix(encode, tmp_path):
    assert error(read_audio(encode("a.m4a", "aac", SOUND).rename(tmp_path / "a.mp3"))[0]) < 0.2


@pytest.mark.parametrize("name", ["a.m4a", "a.mkv"])
def test_a_cut_off_file_gives_what_is_there(encode, name):
    path = encode(name, "aac", np.tile(SOUND, (4, 1)), options={"movflags": "faststart"})
    os.truncate(path, path.stat().st_size * 2 // 3)
    samples, _, (warning,) = read_audio(path)
    assert ("cut off" in warning, error(samples) < 0.2) == (True, True)


def test_damage_becomes_silence_so_that_the_rest_stays_in_sync(encode):
    path = encode("a.m4a", "aac", SOUND)
    data = bytearray(path.read_bytes())
    data[2000:3500] = b"\xff" * 1500
    path.write_bytes(data)
    samples, _, (warning,) = read_audio(path)
    assert ("filled with silence" in warning, len(samples)) == (True, len(SOUND))
    assert error(samples[-4000:], SOUND[-4000:]) < 0.2


def test_several_audio_tracks(encode):
    path = encode("a.mov", "pcm_s16le", SOUND, -SOUND)
    first, _, (warning,) = read_audio(path)
    assert "2 audio tracks: using track 1; --audio-track" in warning
    second = AudioFile(path, audio_track=2)
    assert error(first) + error(-next(second.blocks(len(SOUND)))) < 0.001
    with pytest.raises(UserError, match="no audio track 3"):
        AudioFile(path, audio_track=3)
    assert error(read_audio(encode("b.mov", "pcm_s16le", SOUND[:, :1], SOUND[:, 1:]))[0]) < 0.001


def test_a_video_s_timecode(encode):
    path = encode("a.mov", "pcm_s16le", SOUND, timecode="10:00:01:05")
    assert AudioFile(path).metadata.start_s == 36_001 + Fraction(5, 25)


def test_what_has_no_sound_of_its_own_is_refused(encode, tmp_path):
    encode("silent.mp4", "aac", timecode="00:00:00:00")
    os.truncate(encode("cut.m4a", "aac", SOUND), 3000)
    encode("a.aac", "aac", SOUND)
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile a.aac\n")
    reasons = {"silent.mp4": "no audio track", "cut.m4a": "cut off", "list.mp4": "not audio"}
    for name, reason in reasons.items():
        with pytest.raises(UserError, match=reason):
            AudioFile(tmp_path / name)
