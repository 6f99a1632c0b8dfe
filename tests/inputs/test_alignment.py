import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import correlate

from dansf_audio.bundled import bundled_folder
from dansf_audio.clocks.timeline import Clock
from dansf_audio.evaluation.loading import TruthFiles, load_input
from dansf_audio.inputs.aligned import Aligned
from dansf_audio.inputs.alignment import align
from dansf_audio.inputs.naming import Input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import open_input
from dansf_audio.io.takes import Samples

RATE = 8000


def recordings(clocks, seconds=8):
    """One noise, as two-channel devices with these (start in seconds, ppm) record it."""
    noise = np.random.default_rng(0).normal(0, 0.1, ((seconds + 3) * RATE // 2, 2))
    sound = soxr.resample(noise, 1, 2).astype(np.float32)
    return [
        soxr.resample(sound[round(start_s * RATE) :], 1e6, 1e6 + ppm)[: seconds * RATE]
        for start_s, ppm in clocks
    ]


def test_devices_come_onto_the_first_one_s_clock_in_any_blocks():
    take = np.hstack(recordings([(1, 0), (3, 200), (0, -80), (1, 0)]))
    aligned = align(Samples(take, RATE), [[0, 1], [2, 3], [4, 5], [6, 7]])
    found = [(clock["start_s"], clock["clock_ppm"]) for clock in aligned.clocks]
    assert np.allclose(found, [(0, 0), (2, 200), (-1, -80), (0, 0)], rtol=0.005, atol=0.002)
    out = np.concatenate(list(aligned.blocks()))
    assert np.allclose(np.concatenate(list(aligned.blocks(999))), out, atol=1e-6)
    assert np.array_equal(out[:, [0, 1, 6, 7]], take[:, [0, 1, 6, 7]])
    assert not out[: 2 * RATE - 100, 2].any()
    span = slice(3 * RATE, 6 * RATE)
    for column in 2, 4:  # a fixed delay may be left, but none that changes
        spectra = np.fft.rfft(out[span, [0, column]].T)
        match = np.fft.irfft(spectra[0] * spectra[1].conj()).max()
        assert match > 0.85 * out[span, 0] @ out[span, 0]
    assert np.allclose(aligned.like(take[:, [2]], [2])[:, 0], out[:, 2])
    assert aligned.warnings == []


def test_a_device_with_nothing_in_common_is_left_as_it_is():
    take = np.random.default_rng(0).normal(0, 0.1, (3 * RATE, 2)).astype(np.float32)
    take[100] = np.nan
    aligned = align(Samples(take, RATE), [[0], [1]])
    assert np.array_equal(next(aligned.blocks(len(take))), take, equal_nan=True)
    assert "device 2 has no sound in common" in aligned.warnings[0]


@pytest.mark.parametrize("device", [0, 1])
@pytest.mark.parametrize("n_lost", [40, 800])
def test_a_slip_is_named_and_mended(device, n_lost):
    whole = recordings([(0, 0), (0.5, 0)])
    take = [sound.copy() for sound in whole]
    take[device][3 * RATE :] = np.roll(take[device][3 * RATE :], -n_lost, axis=0)
    aligned = align(Samples(np.hstack(take), RATE), [[0, 1], [2, 3]])
    (warning,) = aligned.warnings
    assert warning.startswith(f"device {device + 1} lost samples ({n_lost // 8} ms at 3.")
    out = np.concatenate(list(aligned.blocks()))
    for span in slice(RATE, 5 * RATE // 2), slice(4 * RATE, 7 * RATE):
        assert np.array_equal(out[span], np.tile(whole[0][span], 2))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("late_s", [-1.5, -0.004, 0.06, 2])
def test_a_playback_comes_out_ahead_of_its_echo(late_s, order):
    microphone, playback = recordings([(2, 0), (2 + late_s, 0)], 9)
    take = np.hstack([microphone[: 4 * RATE], playback[: 4 * RATE]][::order])
    devices = [[0, 1], [2, 3]]
    heard, played = devices[::order]
    out = np.concatenate(list(align(Samples(take, RATE), devices, playback=played).blocks()))
    lag = correlate(out[:, heard[0]], out[:, played[0]]).argmax() - len(out) + 1
    assert lag / RATE == pytest.approx(0.06 if late_s == 0.06 else 0.03, abs=0.005)


def test_a_file_at_another_rate_may_start_before_the_first_and_evaluate_agrees(cli, tmp_path):
    first, second = recordings([(2.5, 0), (0, 0)], 7)
    soundfile.write("a.wav", first[: 3 * RATE, 0], RATE)
    soundfile.write("b.wav", soxr.resample(second[:, 0], RATE, 44_100), 44_100)
    cli("enhance", "a.wav", "b.wav", "--take", "--align", "--mask", "classic")
    report = json.loads((tmp_path / "out/a/report.json").read_text())
    assert [clock["start_s"] for clock in report["clocks"]] == pytest.approx([0, -2.5], abs=0.001)
    assert report["duration_s"] == pytest.approx(4.5, abs=0.001)
    given, options = Input("take", (Path("a.wav"), Path("b.wav"))), JobOptions(align=True)
    loaded = load_input(given, open_input(given, options), options, TruthFiles())
    assert (loaded.clocks, len(loaded.recording.mixture)) == (report["clocks"], report["frames"])


def test_enhance_aligns_a_take_and_reports_its_clocks(cli, tmp_path):
    for name, sound in zip("ab", recordings([(0, 0), (0.5, 100)], 5), strict=True):
        soundfile.write(tmp_path / f"{name}.wav", sound, RATE)
    assert cli("enhance", "a.wav", "b.wav", "--take", "--align", "--mask", "classic").status == 0
    clock = json.loads((tmp_path / "out/a/report.json").read_text())["clocks"][1]
    assert clock == pytest.approx({"start_s": 0.5, "clock_ppm": 100}, rel=0.01)
    assert soundfile.info(tmp_path / "out/a/node2.wav").frames == pytest.approx(5.5 * RATE, abs=16)


def test_align_keeps_the_delay_between_the_ears_that_front_selects_by(cli, tmp_path):
    (sound,) = recordings([(0, 0)], 3)
    for name, start in {"left": 4, "right": 0, "late": RATE // 2}.items():
        soundfile.write(f"{name}.wav", sound[start : start + 2 * RATE], RATE)
    front = ["--take", "--target", "front", "--mask", "classic"]
    cli("enhance", "left.wav", "right.wav", *front, "--out", "plain")
    cli("enhance", "left.wav", "right.wav", *front, "--align")
    plain, aligned = ((tmp_path / out / "left/node2.wav").read_bytes() for out in ("plain", "out"))
    assert aligned == plain
    assert "not in step" in cli("enhance", "late.wav", "right.wav", *front, "--align").refusal


def test_synchronous_devices_are_shifted_together():
    phone, left, right = recordings([(0, 0), (0.5, 0), (0.5005, 0)], 4)
    take = Samples(np.hstack([phone, left, right]), RATE)
    clocks = align(take, [[0, 1], [2, 3], [4, 5]], [{2, 4}]).clocks
    assert clocks[1] == clocks[2] == pytest.approx({"start_s": 0.5, "clock_ppm": 0}, abs=0.002)


def test_an_aligned_take_can_start_at_any_sample():
    take = Samples(np.hstack(recordings([(0, 0), (0, 0)], 2)), RATE)
    aligned = Aligned(take, [[0, 1], [2, 3]], [Clock(), Clock(-3000, 1.0001)])
    whole = np.concatenate(list(aligned.blocks()))
    for start in (1, 9999):
        assert np.allclose(
            np.concatenate(list(aligned.blocks(500, start))), whole[start:], atol=1e-6
        )


def test_offset_files_get_a_hint_and_a_late_device_is_not_called_dead(cli):
    early, late = recordings([(0, 0), (1.5, 0)], 6)
    for name, sound in {"a": early, "b": late[: 4 * RATE], "c": early[:, ::-1] + early}.items():
        soundfile.write(f"{name}.wav", sound, RATE)
    enhance = ["enhance", "a.wav", "b.wav", "c.wav", "--take", "--mask", "classic", "--overwrite"]
    plain, aligned = cli(*enhance).err, cli(*enhance, "--align").err
    assert "b.wav started 1.50 s after a.wav: add --align" in plain
    assert "c.wav started" not in plain
    assert "--align" not in aligned
    assert "dead" not in plain + aligned


@pytest.mark.parametrize("timecode_s", [55, 60.5, 65])
def test_the_sound_overrules_timecode(cli, bwf_file, tmp_path, timecode_s):
    first, second = recordings([(0, 0), (0.5, 0)], 7)
    paths = bwf_file("a.wav", 60, samples=first), bwf_file("b.wav", timecode_s, samples=second)
    cli("enhance", *paths, "--take", "--align", "--mask", "classic")
    report = json.loads((tmp_path / "out/a/report.json").read_text())
    assert report["clocks"][1]["start_s"] == pytest.approx(0.5, abs=0.002)
    assert report["frames"] == pytest.approx(7.5 * RATE, abs=16)


def test_a_turn_after_the_first_file_has_ended_is_kept(cli, tmp_path):
    voice, rate = soundfile.read(bundled_folder("recordings") / "voice-2.flac")
    random = np.random.default_rng(0)
    room = random.normal(0, 0.003, 8 * rate)
    turn = slice(6 * rate + rate // 4, 8 * rate)
    room[turn] += voice[rate:][: turn.stop - turn.start]
    for name, start in {"a.wav": 0, "b.wav": 2 * rate}.items():
        soundfile.write(name, room[start:][: 6 * rate] + random.normal(0, 0.001, 6 * rate), rate)
    done = cli("enhance", "a.wav", "b.wav", "--take", "--align", "--mask", "classic")
    assert "left out" not in done.err
    first, second = (soundfile.read(tmp_path / f"out/a/node{k}.wav")[0] for k in (1, 2))
    assert len(first) == len(second) == pytest.approx(8 * rate, abs=0.002 * rate)
    assert np.std(second[turn]) > 0.5 * np.std(room[turn])


def test_sound_before_the_first_file_gets_a_warning_whose_cure_keeps_it(cli, tmp_path):
    for name, sound in zip("abc", recordings([(1.5, 0), (0.5, 0), (0, 0)], 5), strict=True):
        soundfile.write(f"{name}.wav", sound, RATE)
    options = ["--take", "--align", "--mask", "classic"]
    warned = cli("enhance", "a.wav", "b.wav", "c.wav", *options).err
    assert "the first 1.00 s of b.wav are left out" in warned
    assert "the first 1.50 s of c.wav are left out" in warned
    assert warned.count("give the files with c.wav first") == 2
    assert soundfile.info(tmp_path / "out/a/node1.wav").frames == 5 * RATE
    assert "left out" not in cli("enhance", "c.wav", "a.wav", "b.wav", *options).err
    assert soundfile.info(tmp_path / "out/c/node1.wav").duration == pytest.approx(6.5, abs=0.002)
