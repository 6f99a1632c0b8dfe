import numpy as np
import pytest
import soundfile

from dansf_audio.io.audio_files import AudioFile, read_audio
from dansf_audio.io.takes import Take


def take_of(paths):
    return Take([[AudioFile(path)] for path in paths])


def test_a_shorter_file_is_padded(noise_file):
    paths = [noise_file("a.wav", 2, seconds=0.5), noise_file("b.flac", 1)]
    take = take_of(paths)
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
    take = take_of([tmp_path / "8000.wav", tmp_path / "44100.wav"])
    samples = np.concatenate(list(take.blocks(1500)))
    assert len(samples) == 8000
    np.testing.assert_allclose(*samples[200:-200].T, atol=1e-3)
    assert take.warnings == ["44100.wav is at 44100 Hz: resampled to 8000 Hz"]


def test_timecode_places_the_tracks_and_parts_are_joined(bwf_file):
    late = AudioFile(bwf_file("late.wav", 60.5, names=["Boom"]))
    parts = [AudioFile(bwf_file(f"{start}.wav", start)) for start in (60, 61)]
    take = Take([[late], parts])
    samples = np.concatenate(list(take.blocks()))
    np.testing.assert_array_equal(samples[:, 0], np.pad(read_audio(late.path)[0][:, 0], 4000))
    np.testing.assert_array_equal(samples[:, 1:], np.vstack([read_audio(p.path)[0] for p in parts]))
    assert (take.metadata.start_s, take.metadata.track_names) == (60, ("Boom", ""))
    assert take.spans().tolist() == [[4000, 12_000], [0, 16_000]]
    assert "late.wav starts 0.500 s late by its timecode" in take.warnings[0]


def test_timecodes_that_do_not_overlap_are_ignored(bwf_file):
    take = take_of([bwf_file("a.wav", 60), bwf_file("b.wav", 600)])
    assert take.n_samples == 8000
    assert "do not overlap" in take.warnings[0]


def test_a_take_can_start_at_any_sample(bwf_file, noise_file):
    parts = [AudioFile(bwf_file(f"{start}.wav", start)) for start in (60, 61)]
    for other in bwf_file("late.wav", 60.5), noise_file("fast.flac", 2, 1.5, 11_025):
        take = Take([parts, [AudioFile(other)]])
        whole = np.concatenate(list(take.blocks()))
        for start in (9001, 1, 8000, 15_999):
            part = np.concatenate(list(take.blocks(700, start)))
            np.testing.assert_array_equal(part, whole[start:])


@pytest.mark.parametrize(
    ("rate", "flag", "day_s"),
    [("25/1", "NDF", 86_400), ("24000/1001", "NDF", 86_486.4), ("30000/1001", "DF", 86_399.9136)],
)
@pytest.mark.parametrize("after_s", [0, 0.25])
def test_timecode_places_tracks_across_midnight(bwf_file, rate, flag, day_s, after_s):
    fields = ("SPEED/TIMECODE_RATE", rate), ("SPEED/TIMECODE_FLAG", flag)
    before = bwf_file("before.wav", day_s - 0.5, fields=fields)
    take = take_of([bwf_file("after.wav", after_s, fields=fields), before])
    assert take.delays == [(0.5 + after_s) * 8000, 0]
    assert take.metadata.start_s == AudioFile(before).metadata.start_s


def test_a_file_without_timecode_is_not_placed_at_midnight(bwf_file):
    assert take_of([bwf_file("a.wav", 86_399.5), bwf_file("b.wav")]).delays == [0, 0]
