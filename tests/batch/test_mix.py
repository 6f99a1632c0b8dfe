import io
import json
import shutil
import sys
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import correlate

from dansf_audio.io.audio_files import AudioFile
from dansf_audio.mixing.meter import measure

RATE = 16_000
VOICE = soundfile.read(Path(__file__).parents[2] / "recordings/voice-2.flac", dtype="f4")[0]
SPEECH = 0.3 * VOICE[: 2 * RATE]


@pytest.fixture
def mix(cli):
    """Runs `enhance --mix` where take.wav has two channels of speech."""
    soundfile.write("take.wav", np.c_[SPEECH, np.roll(SPEECH, 3)], RATE)
    return lambda *arguments: cli("enhance", *arguments, "--mask", "classic", "--mix")


def report(name="take"):
    return json.loads(Path("out", name, "report.json").read_text("utf-8"))


def files(name="take"):
    return {path.name for path in Path("out", name).iterdir()}


def film(name, sound=SPEECH, *, sound_s=0.0, picture_s=0.0, frame_rate=25, timecode=None):
    """Write a video of 2 s, turned by 90 degrees."""
    codecs = {".webm": ("libvpx", "libopus"), ".mov": ("libx264", "pcm_s16le")}
    picture_codec, sound_codec = codecs.get(Path(name).suffix, ("libx264", "aac"))
    with av.open(name, "w") as container:
        picture = container.add_stream(picture_codec, frame_rate, width=32, height=16)
        picture.set_display_rotation(90)
        picture.metadata.update({"timecode": timecode} if timecode else {})
        track = container.add_stream(sound_codec, RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.float32(sound)[None], "flt", "mono")
        frame.sample_rate, frame.pts = RATE, round(sound_s * RATE)
        packets = [*track.encode(frame), *track.encode()]
        for k in range(2 * frame_rate):
            image = av.VideoFrame.from_ndarray(np.full((16, 32, 3), 2 * k, np.uint8))
            image.pts = round(picture_s * frame_rate) + k
            packets += picture.encode(image)
        container.mux([*packets, *picture.encode()])


def pictures(path):
    """Each picture's time after the first, its rotation and its pixels."""
    with av.open(path) as container:
        frames = list(container.decode(video=0))
    times = [round(frame.time - frames[0].time, 3) for frame in frames]
    return times, [(frame.rotation, frame.to_ndarray().tobytes()) for frame in frames]


def heard_at_s(path, sound):
    """When a player plays `sound`, after it shows the first picture."""
    with av.open(path) as container:
        picture_s = next(container.decode(video=0)).time
    with av.open(path) as container:
        frames = list(container.decode(audio=0))
    samples = np.concatenate([frame.to_ndarray()[0] for frame in frames]).astype(float)
    samples = soxr.resample(samples, frames[0].sample_rate, RATE)
    lag = correlate(samples, sound).argmax() - len(sound) + 1
    return frames[0].time + lag / RATE - picture_s


@pytest.mark.parametrize(
    ("options", "name", "subtype", "lufs"),
    [
        (["--stereo"], "mix.wav", "FLOAT", -16),
        (["--format", "wav16", "--target", "nearest"], "mix.wav", "PCM_16", -16),
        (["--format", "wav24", "--loudness", "-23"], "mix.wav", "PCM_24", -23),
        (["--format", "flac", "--config", "studio"], "mix.flac", "PCM_24", -16),
        (["--format", "flac16", "--loudness", "-14"], "mix.flac", "PCM_16", -14),
    ],
)
def test_the_report_gives_what_the_mix_measures(mix, options, name, subtype, lufs):
    done = mix("take.wav", *options)
    assert (done.status, f"{name} is at" in done.out) == (0, True)
    info = soundfile.info(f"out/take/{name}")
    assert (info.channels, info.frames, info.subtype) == (1, len(SPEECH), subtype)
    measured = measure(AudioFile(f"out/take/{name}").blocks(), RATE)
    assert report()["mix"] == {"file": name, **measured._asdict(), "videos": []}
    assert measured.loudness_lufs == pytest.approx(lufs, abs=0.5) and measured.true_peak_db < -1
    assert files() == {*report()["outputs"], "report.json"}


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        (["--loudness", "16"], "give -40 to -10"),
        (["--loudness", "-41"], "give -40 to -10"),
        (["--loudness", "nan"], "give -40 to -10"),
        (["--out", "-"], "give --out a folder"),
        (["--node", "Mix=1", "--node", "2"], "another name"),
        (["--audiogram", "ears.csv"], "give one of them"),
    ],
)
def test_what_cannot_be_mixed_is_refused(mix, options, cure):
    Path("ears.csv").write_text("frequency,left,right\n250,20,20\n1000,30,30\n4000,50,50\n")
    assert cure in mix("take.wav", *options).refusal
    assert not Path("out").exists()


def test_a_loudness_needs_a_mix(cli):
    assert "add --mix" in cli("enhance", "take.wav", "--loudness", "-16").refusal


def test_a_pipe_is_mixed(mix, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("take.wav").read_bytes())))
    assert mix("-").status == 0
    assert report("stdin")["mix"]["loudness_lufs"] == pytest.approx(-16, abs=0.5)


def test_a_rerun_skips_or_replaces_the_mix_and_its_video(mix, cli):
    Path("card").mkdir()
    film("card/take.mp4")
    assert mix("card").status == 0
    assert "Skipped" in mix("card").out
    assert "mix_target_lufs" in mix("card", "--loudness", "-20").refusal
    assert mix("card", "--loudness", "-20", "--overwrite").status == 0
    assert report()["mix"]["videos"][0]["loudness_lufs"] == pytest.approx(-20, abs=0.5)
    assert "no recording" in cli("enhance", "out", "--out", "again").refusal
    assert cli("enhance", "card", "--mask", "classic", "--overwrite").status == 0
    assert files() == {"node1.wav", "report.json"}


@pytest.mark.parametrize(("sound_s", "picture_s"), [(0, 0), (0.3, 0), (0, 0.4)])
@pytest.mark.parametrize(
    "suffix", [".mp4", ".mov", ".mkv", pytest.param(".webm", marks=pytest.mark.versions)]
)
def test_a_video_keeps_its_picture_and_its_sync(mix, suffix, sound_s, picture_s):
    original, copy = f"take{suffix}", f"out/take/mix{suffix}"
    film(original, sound_s=sound_s, picture_s=picture_s)
    assert mix(original).status == 0
    assert pictures(copy) == pictures(original)
    assert heard_at_s(copy, SPEECH) == pytest.approx(heard_at_s(original, SPEECH), abs=0.001)
    (video,) = report()["mix"]["videos"]
    assert video["loudness_lufs"] == pytest.approx(-16, abs=1) and video["true_peak_db"] < -1


@pytest.mark.versions
def test_a_video_keeps_its_timecode(mix):
    film("take.mov", sound_s=0.25, frame_rate=50, timecode="10:00:00:20")
    assert mix("take.mov").status == 0
    assert AudioFile("out/take/mix.mov").metadata.start_s == 36_000 + Fraction(20, 50)
    assert heard_at_s("out/take/mix.mov", SPEECH) == pytest.approx(0.25, abs=0.001)


def test_each_camera_of_a_take_gets_its_own_part_of_the_mix(mix):
    sound = 0.3 * VOICE[: 7 * RATE]
    soundfile.write("take.wav", sound, RATE)
    film("wide.mov", sound[RATE // 2 : 6 * RATE])
    film("close.mp4", sound[RATE:])
    assert mix("take.wav", "wide.mov", "close.mp4", "--take", "--align").status == 0
    assert heard_at_s("out/take/mix-1.mov", sound) == pytest.approx(-0.5, abs=0.001)
    assert heard_at_s("out/take/mix-2.mp4", sound) == pytest.approx(-1.0, abs=0.001)


def test_a_picture_that_cannot_be_copied_costs_only_the_video(mix):
    film("take.mkv")
    shutil.move("take.mkv", "take.webm")  # WebM may not hold H.264
    done = mix("take.webm")
    assert (done.status, "cannot be copied" in done.err) == (0, True)
    assert files() == {"node1.wav", "mix.wav", "report.json"}
