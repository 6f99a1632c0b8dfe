import json
import re
from base64 import b64encode
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dansf_audio.evaluation import loading
from dansf_audio.reports import metrics

ROOM = """\
size = [6, 4, 3]
rt60_s = 0.2
duration_s = 3
listeners = [{ name = "<b>[red]pat", position = [2, 2, 1.2] }]
talkers = [{ name = "<i>", position = [3, 2.3, 1.2] }]
noises = [{ position = [1, 3.5, 1] }]
"""
CLASSIC = ("--mask", "classic", "--rates", "none")


@pytest.fixture(autouse=True)
def room(tmp_path, monkeypatch):
    monkeypatch.setattr(metrics, "has_pesq", lambda: False)
    (tmp_path / "room.toml").write_text(ROOM)


def results(name):
    return json.loads(Path("out", name, "evaluation.json").read_text("utf-8"))


def test_a_room_is_compared_in_every_mode(cli):
    done = cli("evaluate", "room.toml", *CLASSIC)
    assert done.status == 0, done
    found = results("room")
    mean = found["mean"]
    assert (found["format"], list(mean)) == (1, ["unprocessed", "local", "dansf", "central"])
    assert mean["dansf"]["estoi"] > mean["local"]["estoi"] > mean["unprocessed"]["estoi"]
    assert mean["dansf"]["snr_gain_db"] > 6
    assert found["listeners"][0]["figures"]["dansf"]["itd_error_us"] < 50
    assert [link["streams"] for link in found["links"]] == [2, 2]
    assert f"{mean['dansf']['estoi']:.3f}" in done.out
    assert "<b>[red]pat-left" in done.out
    assert "PESQ is left out" in done.err
    page = Path("out/room/evaluation.html").read_text("utf-8")
    assert "<b>[red]" not in page
    assert "&lt;i&gt;</text>" in page
    assert f"{mean['dansf']['spatial_snr_gain_db']:+.1f}" in page.split('id="shares"')[1][:3000]
    assert page.count('<polygon class="dansf"') == 2
    assert "--overwrite" in cli("evaluate", "room.toml").refusal


@pytest.mark.parametrize(
    ("kind", "file"), [("reverberant", "target.wav"), ("early", "early-target.wav")]
)
def test_a_recording_and_its_reference_score_as_their_room_does(cli, kind, file):
    flags = [*CLASSIC, "--dereverb" if kind == "early" else "--no-dereverb"]
    cli("simulate", "room.toml")
    cli("evaluate", "room.toml", *flags)
    done = cli("evaluate", "out/room/mixture.wav", "--reference", f"out/room/{file}", *flags)
    assert done.status == 0, done
    for version, figures in results("mixture")["mean"].items():
        expected = results("room")["mean"][version]
        assert figures == pytest.approx({key: expected[key] for key in figures}, abs=1e-3)
    assert results("mixture")["warnings"] == []
    assert (results("room")["target"], results("mixture")["target"]) == (kind, "reference")
    # Unprocessed speech is the reverberant target itself, and an early target plus late sound.
    sdr = results("room")["mean"]["unprocessed"]["speech_sdr_db"]
    assert 10 < sdr < 30 if kind == "early" else sdr is None


def test_a_recording_with_its_parts_gets_every_measure_of_its_room(cli):
    Path("room.toml").write_text(ROOM.replace("duration_s = 3", "duration_s = 1.5"))
    flags = [*CLASSIC, "--no-dereverb", "--overwrite"]
    cli("simulate", "room.toml", "--parts")
    cli("evaluate", "room.toml", *flags)
    room = results("room")
    for parts in (["--speech", "speech.wav", "--noise", "noise.wav"], ["--noise", "noise.wav"]):
        assert cli("evaluate", "out/room/mixture.wav", *parts, *flags).status == 0
        found = results("mixture")
        assert (found["target"], found["warnings"]) == ("reverberant", [])
        assert found["mean"]["dansf"] == pytest.approx(room["mean"]["dansf"], abs=1e-3)
        cues = [each["listeners"][0]["figures"]["dansf"] for each in (found, room)]
        assert cues[0] == pytest.approx(cues[1], abs=1e-3)

    sound, rate = soundfile.read("out/room/speech.wav")
    soundfile.write("soft.wav", sound / 2, rate, "FLOAT")
    command = "evaluate", "out/room/mixture.wav", "--speech", "soft.wav", *CLASSIC, "--overwrite"
    assert "do not add up" in cli(*command, "--noise", "noise.wav").refusal
    warnings = cli(*command).err
    assert "holds some of the speech" in warnings
    assert "add --no-dereverb" in warnings


def test_a_loudspeaker_a_wearer_and_an_alarm_each_get_a_figure(cli):
    own_voice = '{ wearer = "<b>[red]pat", speaks = [[1, 1.4]] }'
    room = ROOM.replace("2.3, 1.2] }", f"2.3, 1.2] }}, {own_voice}").replace("= 3\n", "= 2\n")
    room += "loudspeakers = [{ position = [5, 1, 1] }]\nown_voice_db = -6\n"
    room = room.replace("<b>[red]", "")
    Path("room.toml").write_text(room + "alarms = [{ position = [1, 1, 2], plays = [[1.6, 2]] }]")
    done = cli("evaluate", "room.toml", *CLASSIC)
    assert done.status == 0, done
    found = results("room")
    assert found["settings"]["own_voice_db"] == -6
    for key, title in ("echo", "Echo"), ("own_voice", "Own voice"), ("alarm", "Alarm"):
        assert found["mean"]["unprocessed"][f"{key}_change_db"] == 0
        assert found["mean"]["dansf"][f"{key}_change_db"] < 0
        assert f"{title} dB" in done.out
    assert cli("enhance", "room.toml", "--mask", "classic").status == 0
    scores = json.loads(Path("out/room/report.json").read_text("utf-8"))["scores"][0]["after"]
    assert scores["si_sdr_db"] == pytest.approx(
        found["nodes"][0]["figures"]["dansf"]["si_sdr_db"], abs=0.01
    )


def test_quality_is_plotted_against_the_caps_that_each_version_can_keep(cli):
    room = ROOM.replace("duration_s = 3", "duration_s = 1.5")
    Path("room.toml").write_text(room.replace("2, 1.2] }", "2, 1.2], microphones = 6 }"))
    options = ["--mask", "classic", "--no-dereverb", "--streams", "1", "--link-kbps", "48"]
    done = cli("evaluate", "room.toml", *options, "--rates", "16")
    assert done.status == 0, done
    found, plot = results("room"), Path("out/room/quality-against-rate.png")
    points = {(p["version"], p["cap_kbps"]): p for p in found["rates"]["points"]}
    assert {("dansf", 16), ("frozen", 48), ("central", 48)} < points.keys()
    assert ("central", 16) not in points
    assert all(0.9 * cap < point["kbps"] <= cap for (_, cap), point in points.items() if cap)
    assert points["central", None]["kbps"] > 2.5 * points["dansf", None]["kbps"]
    assert points["frozen", None]["estoi"] != points["dansf", None]["estoi"]
    for version, cap in ("local", None), ("dansf", 48), ("central", None):
        assert points[version, cap]["estoi"] == found["mean"][version]["estoi"]
    assert found["coding_delay_ms"] > 0
    assert b64encode(plot.read_bytes()) in Path("out/room/evaluation.html").read_bytes()
    assert cli("evaluate", "room.toml", *CLASSIC, "--overwrite").status == 0
    assert (results("room")["rates"], plot.exists()) == (None, False)


def test_a_whole_take_has_unlimited_look_ahead_and_counts_every_pass(cli):
    Path("room.toml").write_text(ROOM.replace("duration_s = 3", "duration_s = 0.6"))
    done = cli("evaluate", "room.toml", "--config", "studio", *CLASSIC)
    assert "look-ahead is unlimited" in done.out
    assert set(results("room")["lookahead_ms"].values()) == {None}
    assert "unlimited look-ahead" in Path("out/room/evaluation.html").read_text("utf-8")
    link = results("room")["links"][0]
    assert link["audio_numbers"] > 2 * link["streams"] * 9600
    assert link["raw_numbers"] == 3 * 9600


def test_aligning_a_room_or_its_files_restores_the_gain_of_the_other_device(cli):
    devices = "[{ position = [2, 2, 1] }, { position = [3, 3, 1], start_s = 0.3 }]"
    Path("late.toml").write_text(re.sub("listeners = .*", f"devices = {devices}", ROOM))
    # The first two nodes of files would share an output gain, and devices would not.
    Path("linear.toml").write_text("max_attenuation_db = 0")
    options = "--config", "linear.toml", *CLASSIC
    assert "add --align" in cli("evaluate", "late.toml", *options).err
    apart = results("late")
    assert cli("evaluate", "late.toml", "--align", "--overwrite", *options).status == 0
    aligned = results("late")
    assert aligned["clocks"][1]["start_s"] == pytest.approx(0.3, abs=0.005)
    first = [each["nodes"][0]["figures"] for each in (apart, aligned)]
    assert first[1]["dansf"]["estoi"] > first[0]["dansf"]["estoi"] + 0.02
    assert aligned["nodes"][1]["figures"]["dansf"]["si_sdr_db"] > 3

    cli("simulate", "late.toml", "--split")
    files = [f"out/late/mixture-node{k}.wav" for k in (1, 2)]
    # A room keeps its length, and a take runs to the end of its last file.
    late, rate = soundfile.read(files[1])
    soundfile.write(files[1], late[: -round(0.3 * rate)], rate, "FLOAT")
    target = f"out/late/{'early-' * (aligned['target'] == 'early')}target.wav"
    done = cli("evaluate", *files, "--take", "--align", "--reference", target, *options)
    assert done.status == 0, done
    found = results("mixture-node1")["mean"]["dansf"]
    for key in ("si_sdr_db", "estoi"):
        assert found[key] == pytest.approx(aligned["mean"]["dansf"][key], rel=0.01)


def test_a_fitting_is_heard_and_counts_neither_as_gain_nor_as_distortion(cli):
    Path("ears.csv").write_text("frequency,left,right\n500,10,20\n2000,40,60\n4000,50,70\n")
    cli("evaluate", "room.toml", *CLASSIC)
    plain = results("room")
    done = cli("evaluate", "room.toml", "--audiogram", "ears.csv", "--overwrite", *CLASSIC)
    assert done.status == 0, done
    fitted = results("room")
    assert (plain["audiogram"], fitted["audiogram"]["right"][0]) == (None, [500, 20])
    for version in ("unprocessed", "dansf"):
        old, new = plain["mean"][version], fitted["mean"][version]
        assert new["estoi"] == pytest.approx(old["estoi"], abs=0.05)
        assert abs(new["snr_db"] - old["snr_db"]) > 0.5
    assert fitted["mean"]["dansf"]["si_sdr_db"] > fitted["mean"]["unprocessed"]["si_sdr_db"] + 3
    assert fitted["listeners"][0]["figures"]["dansf"]["ild_error_db"] < 3


@pytest.mark.parametrize("frames", [10, 20_000])
def test_a_faulty_recording_with_no_reference_gets_warnings_and_a_page(cli, frames):
    sound = 0.1 * np.random.default_rng(0).standard_normal((frames, 4)) * [1, 1, 0, 1]
    sound[5, 0] = np.nan
    soundfile.write("take.wav", sound, 8000, "FLOAT")
    done = cli("evaluate", "take.wav", *CLASSIC)
    assert done.status == 0, done
    assert "channel 1 has 1 NaN" in done.err
    assert "give --reference" in done.err
    assert list(results("take")["mean"]["dansf"]) == ["quiet_change_db", "loud_change_db"]
    assert Path("out/take/evaluation.html").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["caffe"], "did you mean cafe"),
        (["missing.wav"], "missing.wav"),
        (["mono.wav", "--node", "1,2"], "has 1 channel"),
        (["long.wav"], "past the limit of 1 s"),
        (["pair.wav", "--reference", "missing.wav"], "missing.wav"),
        (["pair.wav", "--reference", "mono.wav"], "silent"),
        (["room.toml", "--reference", "mono.wav"], "leave out --reference"),
        (["pair.wav", "--align"], "use --take"),
        (["pair.wav", "--speech", "mono.wav"], "as every microphone hears it"),
        (["pair.wav", "--speech", "pair.wav"], "speech part is silent"),
        (["room.toml", "--noise", "pair.wav"], "leave out --noise"),
        (["room.toml", "--playback", "1"], "playback in no channel"),
        (["pair.wav", "pair.wav", "--take"], "twice"),
        (["room.toml", "--rates", "32,8"], "from 16 to 10000"),
        (["room.toml", "--rates", "fast"], "or none"),
        (["room.toml", "--audiogram", "missing.csv"], "missing.csv"),
        (["room.toml", "--node", "1,7"], "no channel 7"),
    ],
)
def test_wrong_input_gets_one_line_and_leaves_no_files(cli, monkeypatch, arguments, message):
    monkeypatch.setattr(loading, "MAX_DURATION_S", 1)
    for name, shape in {"mono": 4000, "pair": (4000, 2), "long": (9000, 2)}.items():
        soundfile.write(f"{name}.wav", np.zeros(shape), 8000)
    assert message in cli("evaluate", *arguments).refusal
    assert not Path("out").exists()
