import struct
from fractions import Fraction

import av
import numpy as np
import pytest

from dansf_audio.io.audio_files import AudioFile, read_audio

RATE, CLICK = 48_000, 1000
SOUND = np.random.default_rng(0).normal(0, 0.1, (9600, 1))


@pytest.fixture
def film(tmp_path):
    """Writes a video. Each audio track starts at its time, and has a click at sample CLICK.

    pictures: (frame rate, timecode) of each video track
    """

    def write(name, pictures=((25, None),), starts_s=(0,), picture_s=0, codec="pcm_s16le"):
        with av.open(tmp_path / name, "w") as container:
            videos = [container.add_stream("mpeg4", r, width=16, height=16) for r, _ in pictures]
            tracks = [container.add_stream(codec, RATE, layout="mono") for _ in starts_s]
            for video, (_, timecode) in zip(videos, pictures, strict=True):
                video.metadata.update({"timecode": timecode} if timecode else {})
            for video, (frame_rate, _) in zip(videos, pictures, strict=True):
                for k in range(10):
                    picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
                    picture.pts = round(picture_s * frame_rate) + k
                    container.mux(video.encode(picture))
                container.mux(video.encode())
            for track, start_s in zip(tracks, starts_s, strict=True):
                click = 0.5 * np.eye(1, len(SOUND), CLICK, np.float32)
                frame = av.AudioFrame.from_ndarray(click, "flt", "mono")
                frame.sample_rate, frame.pts = RATE, round(start_s * RATE)
                container.mux([*track.encode(frame), *track.encode()])
        return tmp_path / name

    return write


def remove_track(path, index):
    """Turn one track of a MOV file into free space."""
    data = bytearray(path.read_bytes())
    at = data.rindex(b"moov")
    for _ in range(index + 1):
        at = data.index(b"trak", at + 4)
    data[at : at + 4] = b"free"
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    ("frame_rate", "timecode", "start_s"),
    [
        (25, "10:00:00:20", 36_000 + Fraction(20, 25)),
        (Fraction(24_000, 1001), "10:00:00:20", Fraction(864_020 * 1001, 24_000)),
        (Fraction(30_000, 1001), "01:00:00;02", Fraction(107_894 * 1001, 30_000)),
    ],
)
def test_timecode_counts_its_own_frames_whatever_the_picture(film, frame_rate, timecode, start_s):
    faster = remove_track(film("a.mov", [(2 * frame_rate, None), (frame_rate, timecode)]), 1)
    sound_only = remove_track(film("b.mov", [(frame_rate, timecode)]), 0)
    assert [AudioFile(path).metadata.start_s for path in (faster, sound_only)] == [start_s] * 2


def test_without_a_timecode_track_frames_are_those_of_the_picture(film):
    assert AudioFile(film("a.mkv", [(50, "10:00:00:20")])).metadata.start_s == Fraction("36000.4")


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mov", "pcm_s16le"), ("a.mp4", "aac"), ("a.mkv", "flac")]
)
def test_sound_that_starts_after_its_picture_keeps_its_place(film, name, codec):
    samples, _, (warning,) = read_audio(film(name, starts_s=[0.5], codec=codec))
    assert samples.argmax() == pytest.approx(0.5 * RATE + CLICK, abs=RATE / 1000)
    assert "into its picture: padded with silence" in warning

    timed = film(name, [(25, "10:00:00:00")], starts_s=[0.5], codec=codec)
    click_s = AudioFile(timed).metadata.start_s + Fraction(read_audio(timed)[0].argmax(), RATE)
    assert click_s == pytest.approx(36_000.5 + CLICK / RATE, abs=0.001)


def test_sound_before_the_picture_is_kept_and_named(film):
    samples, _, (warning,) = read_audio(film("a.mov", picture_s=0.4))
    assert samples.argmax() == CLICK
    assert "from 0.400 s before its picture" in warning


@pytest.mark.parametrize(("timecode", "first"), [(None, 4800), ("10:00:00:00", 0)])
def test_tracks_that_start_apart_stay_in_sync(film, timecode, first):
    path = film("a.mov", [(25, timecode)], starts_s=[0.3, 0.1])
    assert list(read_audio(path)[0].argmax(axis=0) - CLICK) == [first + 9600, first]
    assert AudioFile(path).metadata.start_s == (timecode and Fraction("36000.1"))


@pytest.mark.parametrize(
    ("name", "codec", "rate"),
    [
        ("a.flac", "flac", 44_100),
        ("a.oga", "flac", 44_100),
        ("a.opus", "libopus", 48_000),
        ("a.opus", "libopus", 16_000),
        ("a.webm", "libopus", 16_000),
        ("a.mp3", "libmp3lame", 44_100),
        ("a.caf", "pcm_s16le", 44_100),
        ("a.caf", "alac", 44_100),
    ],
)
@pytest.mark.parametrize("key", ["TIME_REFERENCE", "time_reference"])
def test_a_time_reference_tag_is_read(encode, name, codec, rate, key):
    tags = {"comment": "x" * 1000, key: str(36_000 * rate)}
    assert AudioFile(encode(name, codec, SOUND, rate=rate, tags=tags)).metadata.start_s == 36_000
    assert AudioFile(encode(name, codec, SOUND, rate=rate)).metadata.start_s is None


def test_a_time_reference_in_vorbis(tmp_path):
    with av.open(tmp_path / "a.ogg", "w") as container:
        stream = container.add_stream("vorbis", RATE, {"strict": "experimental"}, layout="stereo")
        stream.metadata["TIME_REFERENCE"] = str(60 * RATE)
        frame = av.AudioFrame.from_ndarray(np.float32(SOUND.T), "flt", "stereo")
        frame.sample_rate = RATE
        container.mux([*stream.encode(frame), *stream.encode()])
    assert AudioFile(tmp_path / "a.ogg").metadata.start_s == 60


@pytest.mark.parametrize(("name", "codec"), [("a.m4a", "alac"), ("a.flac", "flac")])
def test_a_tag_that_is_not_utf8_does_no_harm(encode, name, codec):
    path = encode(name, codec, SOUND, tags={"title": "Ren?e"})
    path.write_bytes(path.read_bytes().replace(b"Ren?e", b"Ren\xe9e"))
    assert read_audio(path)[0].shape == SOUND.shape


def test_a_box_of_64_bit_size_is_passed_over(film):
    path = remove_track(film("a.mov", [(25, "00:00:01:05")]), 0)
    data = bytearray(path.read_bytes())
    at = data.index(b"wide") - 4  # FFmpeg leaves room there for a larger size of the next box
    size = int.from_bytes(data[at + 8 : at + 12])
    struct.pack_into(">I4sQ", data, at, 1, b"mdat", size + 8)
    path.write_bytes(data)
    assert AudioFile(path).metadata.start_s == Fraction("1.2")


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("stamp_48048.wav", 1_728_000_000),
        ("utf16_ixml.wav", 1_728_000_000),
        ("video50_timecode25.mov", 1_728_038_400),
        ("sound_only.mov", 1_728_038_400),
    ],
)
def test_timecode_as_other_programs_write_it(shared, name, reference):
    metadata = AudioFile(shared / "data/field/timecode" / name).metadata
    assert metadata.time_reference(RATE) == reference
