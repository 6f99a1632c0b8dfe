import json
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dansf_audio import Enhancer, Settings
from dansf_audio.io.audio_files import AudioFile, read_audio
from dansf_audio.reports.metrics import score

ROOM = """
size = [5, 4, 3]
rt60_s = 0.2
duration_s = 3
sample_rate = 8000
topology = "line"
listeners = [{position = [2, 2, 1.2], microphones = 2}]
talkers = [{position = [3, 2.2, 1.2]}]
noises = [{position = [1, 3, 1.2]}]
"""


@pytest.fixture
def enhance(cli):
    return lambda *arguments: cli("enhance", *arguments, "--mask", "classic")


def report(name="take"):
    return json.loads(Path("out", name, "report.json").read_text("utf-8"))


def output(*nodes, name="take"):
    return np.hstack([read_audio(f"out/{name}/{node}.wav")[0] for node in nodes])


def test_the_files_are_the_enhancers_output(enhance, noise_file):
    samples, rate, _ = read_audio(noise_file("take.flac", channels=5, seconds=2.5))
    Path("mine.toml").write_text("streams = 2\nrank = 1", "utf-16")
    nodes = ["--node", "left=4,1", "--node", "2-3"]
    done = enhance("take.flac", *nodes, "--config", "mine.toml", "--streams", "1", "--stereo")
    assert (done.status, "warning" in done.err, "left" in done.out) == (0, False, True)

    settings = Settings(mask="classic", streams=1, rank=1)
    enhancer = Enhancer(rate, [[3, 0], [1, 2]], settings)
    expected = np.concatenate([enhancer.process(samples), enhancer.flush()])
    np.testing.assert_array_equal(output("left", "node2"), expected)
    np.testing.assert_array_equal(output("stereo"), expected)

    written = report()
    assert written["format"] == 1
    assert Settings(**written["settings"]) == settings
    assert [node["channels"] for node in written["nodes"]] == [[4, 1], [2, 3]]
    assert written["lookahead_ms"] == 1000 * enhancer.lookahead / rate
    link = written["links"][0]
    assert (link["from"], link["to"], link["streams"]) == ("left", "node2", 1)
    assert link["raw_numbers"] == 2 * link["audio_numbers"] < 2 * link["sent_numbers"]

    manual = (Path(__file__).parents[2] / "docs/enhance.md").read_text("utf-8")
    assert {*written, *link} <= set(re.findall(r"`(\w+)`", manual))


@pytest.mark.parametrize(("rate", "frames"), [(8000, 1), (44_100, 300), (192_000, 20_000)])
def test_outputs_keep_the_rate_and_the_length(enhance, noise_file, rate, frames):
    done = enhance(noise_file("prise été.WAV", channels=3, seconds=frames / rate, rate=rate))
    assert "split as --node 1,2 --node 3" in done.err
    assert "too short" in done.err
    info = soundfile.info("out/prise été/node2.wav")
    assert (info.samplerate, info.frames, info.channels) == (rate, frames, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("gone.wav", "there is no file gone.wav"),
        ("mono.wav --node 1,2", "mono.wav has 1 channel, so"),
        ("take.wav --raw s17le:8000:2", "the encodings are"),
        ("take.wav mono.wav --out -", "one stream"),
        ("take.wav --out - --format flac", "writes WAV"),
        ("take.wav -", "give - alone"),
        ("fast.wav", "fast.wav: a sample rate of 384000 Hz"),
        ("take.wav --node 1,5", "there is no channel 5"),
        ("take.wav --node 1,2 --node 2,3", "channel 2 is used twice"),
        ("take.wav --node 1 --node 2 --node 3 --config apart.toml", "disconnected"),
        ("take.wav --array uma8", "UMA-8 needs 8"),
        ("take.wav --direction 30", "direction"),
        ("take.wav --node 1-4 --stereo", "a left and a right node"),
        ("take.wav --node Stereo=1 --node 2 --stereo", "another name"),
        ("take.wav --align", "--take"),
        ("take.wav --jobs 2 --scheduler x", "keep one"),
        ("take.wav --out mono.wav", "another --out"),
        ("rooms/cafee.toml", "did you mean cafe"),
        ("cafe --array uma8", "in the room file"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(enhance, noise_file, arguments, message):
    noise_file("take.wav")
    noise_file("mono.wav", channels=1)
    noise_file("fast.wav", seconds=0.01, rate=384_000)
    Path("apart.toml").write_text("edges = [[1, 2]]")
    done = enhance(*arguments.split())
    assert done.err == done.refusal + "\n"
    assert message in done.err
    assert not Path("out").exists()


def test_an_array_a_direction_and_an_audiogram_reach_the_enhancer(enhance, noise_file):
    noise_file("take.wav", channels=6, rate=16_000)
    Path("ears.csv").write_text("frequency,left,right\n500,0,60\n1000,0,60\n2000,0,60\n4000,0,60")
    aim = ["--array", "respeaker-usb", "--problem", "lcmv", "--direction", "-20", "--null", "90"]
    assert enhance("take.wav", *aim, "--audiogram", "ears.csv").status == 0
    assert [node["channels"] for node in report()["nodes"]] == [[2, 3], [4, 5]]
    assert [report()["settings"][key] for key in ("direction_deg", "null_deg")] == [-20, 90]
    left, right = output("node1", "node2").std(axis=0)
    assert right > 2 * left
    assert "Skipped" in enhance("take.wav", *aim, "--audiogram", "ears.csv").out
    assert "(audiogram)" in enhance("take.wav", *aim).refusal


def test_a_take_equals_the_file_that_it_was_split_from(enhance, noise_file):
    samples, rate, _ = read_audio(noise_file("take.wav"))
    for channel in range(4):
        soundfile.write(f"tr{channel}.wav", samples[:, channel], rate, "FLOAT")
    enhance("take.wav")
    enhance("tr0.wav", "tr1.wav", "tr2.wav", "tr3.wav", "--take")
    np.testing.assert_array_equal(output("node1", "node2", name="tr0"), output("node1", "node2"))


def test_a_cap_is_shown_with_the_delay_that_it_adds(enhance, noise_file):
    noise_file("take.wav", seconds=0.5)
    done = enhance("take.wav")
    free = report()
    assert (free["coding_delay_ms"], done.err.count("--config studio")) == (0, 1)
    done = enhance("take.wav", "--link-kbps", "40", "--overwrite", "--config", "default")
    capped = report()
    assert 38 < capped["links"][0]["kbps"] <= 40 < free["links"][0]["kbps"]
    assert f" {capped['links'][0]['kbps']:.0f} " in done.out
    assert capped["lookahead_ms"] - free["lookahead_ms"] == capped["added_lookahead_ms"] > 0
    assert ("for the cap" in done.out, "studio" in done.err) == (True, False)


def test_align_reports_when_each_device_started(enhance, noise_file):
    sound, rate, _ = read_audio(noise_file("sound.wav", channels=1, seconds=6))
    own, _, _ = read_audio(noise_file("own.wav", channels=2, seconds=6))
    heard = sound + 0.3 * own
    soundfile.write("take.wav", heard[:, 0], rate)
    soundfile.write("late.wav", heard[rate // 4 :, 1], rate)
    assert enhance("take.wav", "late.wav", "--take", "--align").status == 0
    starts = [clock["start_s"] for clock in report()["clocks"]]
    assert starts == pytest.approx([0, 0.25], abs=0.002)
    assert output("node1", "node2").shape == (6 * rate, 2)


def test_faults_are_named_and_loud_output_is_not_clipped(enhance, noise_file):
    samples, rate, _ = read_audio(noise_file("take.wav"))
    samples[:, 0], samples[100, 2] = 0, np.nan
    soundfile.write("take.wav", 1000 * samples, rate, "FLOAT")
    done = enhance("take.wav")
    for words in ("channel 1 is dead", "channel 3 has 1 NaN", "node1.wav peaks"):
        assert words in done.err
        assert any(words in warning for warning in report()["warnings"])
    assert 2 < np.abs(output("node1", "node2")).max() < np.inf


def test_memory_does_not_grow_with_length(enhance, noise_file):
    paths = [noise_file(f"{seconds}.wav", channels=2, seconds=seconds) for seconds in (1, 5, 13)]
    peaks = []
    for path in paths:
        if peaks:
            tracemalloc.start()
        enhance(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 8 * 8000 * 4  # less than one channel of the extra seconds


def test_a_room_is_scored_before_and_after(enhance):
    Path("den.toml").write_text(ROOM)
    done = enhance("den.toml")
    assert done.status == 0
    assert report("den")["settings"]["topology"] == "line"
    for node in report("den")["scores"]:
        before, after = (node[when]["si_sdr_db"] for when in ("before", "after"))
        assert after > before + 1
        assert f"{before:.1f} -> {after:.1f}" in done.out
    assert "ESTOI" in enhance("den.toml").out

    nodes = ["--node", "b=3,4", "--node", "a=1"]
    befores = [node["before"] for node in report("den")["scores"]]
    assert enhance("den.toml", *nodes, "--topology", "star", "--overwrite").status == 0
    assert report("den")["settings"]["topology"] == "star"
    for node, before in zip(report("den")["scores"], befores[::-1], strict=True):
        assert node["before"] == pytest.approx(before)


def test_a_recorded_scene_gains_with_the_defaults_also_if_quiet_or_faulty(cli, shared):
    mixture, rate, _ = read_audio(shared / "scenes/ears-machine/mix.flac")
    mixture = mixture[: 8 * rate]
    target = read_audio(shared / "scenes/ears-machine/target.flac")[0][: 8 * rate, 0]
    faulty = mixture.copy()
    faulty[:, 1], faulty[rate, 0] = 0, np.nan
    faulty[:, 2] += 0.2
    estoi = {}
    for name, samples in {"plain": mixture, "quiet": mixture / 100, "faulty": faulty}.items():
        soundfile.write(f"{name}.wav", samples, rate, "FLOAT")
        assert cli("enhance", f"{name}.wav").status == 0
        estoi[name] = score(output("node1", name=name)[:, 0], target, rate, with_pesq=False).estoi
    assert abs(estoi["quiet"] - estoi["plain"]) < 0.02
    assert min(estoi.values()) > score(mixture[:, 0], target, rate, with_pesq=False).estoi + 0.1


def test_speech_without_noise_stays_intelligible(cli, shared):
    clean, rate, _ = read_audio(shared / "scenes/ears-machine/target.flac")
    assert cli("enhance", shared / "scenes/ears-machine/target.flac", "--no-dereverb").status == 0
    heard = output("node1", name="target")[:, 0]
    assert score(heard, clean[:, 0], rate, with_pesq=False).estoi >= 0.95


def test_a_folder_with_mono_video_and_other_files(enhance, noise_file, encode):
    samples, rate, _ = read_audio(noise_file("in/mono.wav", channels=1))
    encode("in/clip.MOV", "aac", np.hstack([samples, samples[::-1]]), timecode="01:00:00:05")
    Path("in/notes.txt").touch()
    done = enhance("in")
    assert (done.status, "1 file left out as not audio: 1 .txt" in done.out) == (0, True)
    enhancer = Enhancer(rate, [[0]], Settings(mask="classic"))
    expected = np.concatenate([enhancer.process(samples), enhancer.flush()])
    np.testing.assert_array_equal(output("node1", name="mono"), expected)
    assert AudioFile("out/clip/node2.wav").metadata.start_s == pytest.approx(3600.2)


def test_raw_samples_need_their_form_or_a_preset_that_fixes_it(enhance, noise_file):
    samples, rate, _ = read_audio(noise_file("take.wav", channels=6, seconds=0.3, rate=16_000))
    soundfile.write("bare.raw", samples, rate, "PCM_16")
    assert "--raw" in enhance("bare.raw").refusal
    enhance("take.wav", "bare.raw", "--array", "respeaker-usb")
    np.testing.assert_array_equal(output("node1", name="bare"), output("node1"))
    assert enhance("bare.raw", "--raw", "s16le:8000:2", "--overwrite").status == 0
    assert "(raw)" in enhance("bare.raw", "--raw", "s16be:8000:2").refusal


def test_a_card_is_sorted_into_takes_and_its_channels_are_shown(enhance, bwf_file):
    for take, start_s in ("001", 60), ("002", 600):
        for track, name in ("Tr1", "Boom"), ("Tr2", "Lav"):
            bwf_file(f"card/{take}_{track}.WAV", start_s, 0.2, [name])
            bwf_file(f"card/unclear/{take}_{track}.WAV", None, 0.2)
    done = enhance("card", "--take")
    assert "1 = 002_Tr1.WAV (Boom); 2 = 002_Tr2.WAV (Lav)" in done.err
    assert "could be one take or several: name the files" in done.err
    assert (done.status, sorted(path.name for path in Path("out/card").iterdir())) == (
        2,
        ["001", "002"],
    )


def test_the_thresholds_are_shown_and_an_unaided_ear_gets_no_gain(enhance, noise_file):
    noise_file("take.wav")
    Path("ears.csv").write_text("ear,500,2000\nleft,30,40\nleft UCL,90,95\nright,unaided")
    enhance("take.wav")
    plain = output("node1", "node2").std(axis=0)
    done = enhance("take.wav", "--audiogram", "ears.csv", "--overwrite")
    assert re.search(r"warning: ears.csv: ignored.*line 3", done.err)
    assert re.search(r"500 +2000\n +left ear +30 +40\n +right ear +unaided", done.err)
    left, right = output("node1", "node2").std(axis=0) / plain
    assert (left > 1.2, right) == (True, pytest.approx(1, abs=0.02))
