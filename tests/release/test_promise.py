"""The programs, commands and files of version 0.1.0 keep working. See README.md here."""

import hashlib
import json
import re
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest
import soundfile

import dansf_audio
from dansf_audio.bundled import bundled_folder
from dansf_audio.io.arrays import find_array
from tests.release import surface

STORED = Path(__file__).with_name("stored")
SURFACE = json.loads((STORED / "surface.json").read_bytes())
FITTED = (
    "take.wav --array ps3eye --node left=1,3 --node right=4,2 --config config.toml "
    "--audiogram audiogram.csv --stereo"
)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Work in a copy of the stored files."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def read(path):
    return json.loads(Path(path).read_bytes())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).glob("*/*")}


def keys(value, prefix=""):
    """Every key of a JSON value, with the keys that lead to it."""
    if isinstance(value, list):
        return {key for each in value for key in keys(each, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, each in items for key in (prefix + name, *keys(each, f"{prefix}{name}."))}


def test_the_documented_programs_run(stored, capsys):
    api, first, *others = re.findall(r"```python\n(.*?)```", Path("programs.md").read_text(), re.S)
    names = {}
    exec(api, names)
    clear, enhancer = soundfile.read("clear.wav")[0], names["enhancer"]
    assert clear.shape == (1600, 2)
    assert 0 < clear.std() < 0.2
    assert 0 < enhancer.lookahead <= 40 < enhancer.frame_samples
    exec(first, names)
    assert float(capsys.readouterr().out) < 1e-4
    for program in others:
        exec(program, names)
    assert capsys.readouterr().out.startswith("Assumption 1 fails: 99.7% of node 1's solution")
    assert (names["network"].iteration, names["Problem"].ambiguity) == (42, None)


@pytest.mark.parametrize("name", SURFACE["signatures"])
def test_a_public_signature_accepts_what_it_did(name):
    old, new = SURFACE["signatures"][name], surface.parameters(surface.find(name))
    now = {parameter: (k, kind, default) for k, (parameter, kind, default) in enumerate(new)}
    for k, (parameter, kind, default) in enumerate(old):
        assert kind == "KEYWORD_ONLY" or now[parameter][:2] == (k, kind)
        assert default in (None, now.pop(parameter)[2])
    assert None not in [default for _, _, default in now.values()], "a new argument is required"


def test_the_other_public_names_stay():
    assert issubclass(dansf_audio.UserError, ValueError)
    assert re.match(r"\d+\.\d+", dansf_audio.__version__)
    for kind in ("rooms", "configs"):
        names = {path.stem for path in bundled_folder(kind).glob("*.toml")}
        assert names >= set(SURFACE["built_in"][kind])
    assert all(find_array(name).name == name for name in SURFACE["built_in"]["arrays"])


@pytest.mark.parametrize("key", SURFACE["settings"])
def test_a_setting_accepts_its_words_and_the_ends_of_its_range(key):
    assert key in dansf_audio.Settings.model_fields
    needs = {"problem": "lcmv", "direction_deg": 0} if key == "null_deg" else {}
    for value in SURFACE["settings"][key]:
        assert getattr(dansf_audio.Settings(**needs, **{key: value}), key) == value


@pytest.mark.parametrize("command", SURFACE["commands"])
def test_a_command_keeps_its_flags_and_their_choices(command):
    now = surface.flags(command)
    for flag, choices in SURFACE["commands"][command].items():
        assert now[flag] is None if choices is None else set(now[flag]) >= set(choices), flag


def test_both_kinds_of_audiogram_open_whole():
    recorded = read(STORED / "fitted/take/report.json")["audiogram"]
    for name in ("audiogram.csv", "audiogram.toml"):
        assert dansf_audio.read_audiogram(STORED / name) == dansf_audio.Audiogram(**recorded)


@pytest.mark.parametrize(("arguments", "out"), [("take.wav", "enhanced"), (FITTED, "fitted")])
def test_a_rerun_skips_stored_results(stored, cli, arguments, out):
    before = contents(out)
    done = cli("enhance", *arguments.split(), "--out", out)
    assert done.status == 0, done
    assert contents(out) == before


def test_a_configuration_opens_whole_and_the_report_keeps_its_keys(stored, cli):
    assert cli("enhance", *FITTED.split()).status == 0
    old, new = read("fitted/take/report.json"), read("out/take/report.json")
    assert new["settings"].items() >= old["settings"].items()
    assert keys(new) >= keys(old)


def test_a_room_sounds_as_it_did_and_a_rerun_skips_it(stored, cli):
    assert cli("simulate", "room.toml", "--out", "simulated", "--overwrite").status == 0
    assert not list(Path("simulated/room").glob("mixture-*.wav")), "scene.json listed these"
    assert keys(read("simulated/room/scene.json")) >= keys(
        read(STORED / "simulated/room/scene.json")
    )
    for name in ("target.wav", "mixture.wav"):
        old, new = (soundfile.read(at / "simulated/room" / name)[0] for at in (STORED, Path()))
        np.testing.assert_allclose(new, old, atol=1e-3)

    # A room's digest is that of its samples, whose last bits differ between processors.
    report = read("enhanced/room/report.json")
    digests = [hashlib.sha256(each.astype("float32").tobytes()).hexdigest() for each in (old, new)]
    assert report["inputs"][0]["sha256"] == digests[0]
    report["inputs"][0]["sha256"] = digests[1]
    Path("enhanced/room/report.json").write_text(json.dumps(report))
    before = contents("enhanced")
    done = cli("enhance", "room.toml", "--out", "enhanced")
    assert done.status == 0, done
    assert contents("enhanced") == before


def test_an_evaluation_keeps_its_keys(stored, cli):
    assert cli("evaluate", "room.toml").status == 0
    assert keys(read("out/room/evaluation.json")) >= keys(read("evaluated/room/evaluation.json"))


def test_a_node_runs_from_a_stored_network_file_and_keys(stored, cli):
    pytest.importorskip("zmq")
    text = Path("network.toml").read_text()
    with socket.create_server(("127.0.0.1", 0)) as absent_peer:
        with socket.create_server(("127.0.0.1", 0)) as own:
            for port, free in (("17801", own), ("17802", absent_peer)):
                text = text.replace(f':{port}"', f':{free.getsockname()[1]}"')
        Path("network.toml").write_text(text)
        done = cli("node", "network.toml", "--name", "left", "--wait", 0)
    assert done.status == 0, done
    report = read("out/network/left.json")
    assert (report["encrypted"], report["frames"], report["sample_rate"]) == (True, 1600, 8000)
    assert report["impairment"] == {"loss": 0.05, "jitter_ms": 5}
    assert (report["settings"]["streams"], report["settings"]["lookahead_ms"]) == (1, 5)
