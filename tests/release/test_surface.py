"""Every release's names, signatures, settings and flags are still accepted. See README.md here."""

import re
from pathlib import Path

import pytest

import dansf_audio
from dansf_audio.bundled import bundled_folder
from dansf_audio.io.arrays import find_array
from tests.release import surface
from tests.release.stored_files import read

SURFACES = {
    release: read(Path(__file__).with_name(folder) / "surface.json")
    for release, folder in {"0.1.0": "stored", "0.2.0": "stored-0.2.0"}.items()
}


def entries(kind):
    return [(release, name) for release, stored in SURFACES.items() for name in stored[kind]]


@pytest.mark.parametrize(("release", "name"), entries("signatures"))
def test_a_public_signature_accepts_what_it_did(release, name):
    old, new = SURFACES[release]["signatures"][name], surface.parameters(surface.find(name))
    now = {parameter: (k, kind, default) for k, (parameter, kind, default) in enumerate(new)}
    for k, (parameter, kind, default) in enumerate(old):
        assert kind == "KEYWORD_ONLY" or now[parameter][:2] == (k, kind)
        assert default in (None, now.pop(parameter)[2])
    assert None not in [default for _, _, default in now.values()], "a new argument is required"


@pytest.mark.parametrize("release", SURFACES)
def test_the_other_public_names_stay(release):
    assert issubclass(dansf_audio.UserError, ValueError)
    assert re.match(r"\d+\.\d+", dansf_audio.__version__)
    for kind in ("rooms", "configs"):
        names = {path.stem for path in bundled_folder(kind).glob("*.toml")}
        assert names >= set(SURFACES[release]["built_in"][kind])
    assert all(find_array(name).name == name for name in SURFACES[release]["built_in"]["arrays"])


@pytest.mark.parametrize(("release", "key"), entries("settings"))
def test_a_setting_accepts_its_words_and_the_ends_of_its_range(release, key):
    assert key in dansf_audio.Settings.model_fields
    needs = {"problem": "lcmv", "direction_deg": 0} if key == "null_deg" else {}
    for value in SURFACES[release]["settings"][key]:
        assert getattr(dansf_audio.Settings(**needs, **{key: value}), key) == value


@pytest.mark.parametrize(("release", "command"), entries("commands"))
def test_a_command_keeps_its_flags_and_their_choices(release, command):
    now = surface.flags(command)
    for flag, choices in SURFACES[release]["commands"][command].items():
        assert now[flag] is None if choices is None else set(now[flag]) >= set(choices), flag
