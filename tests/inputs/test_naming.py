from pathlib import Path

import pytest

from dansf_audio import UserError
from dansf_audio.inputs.naming import find_input, names_recording
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import open_input


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_room_is_a_toml_file_or_a_built_in_name_that_no_file_has():
    Path("line").touch()
    Path("cafe").mkdir()
    assert all(find_input(text).is_room for text in ("cafe", "rooms/cafe.toml", "a.TOML"))
    assert not any(find_input(text).is_room for text in ("line", "./cafe", "cafe.wav", "cafee"))


def test_a_stray_file_does_not_hide_a_device():
    Path("1").touch()
    assert not any(map(names_recording, ["1", "", "USB Camera-B4.09", "In/Out"]))
    assert all(map(names_recording, ["./1", "a.WAV", "cafe", "rooms/x.toml"]))


def test_a_misspelt_room_gets_a_suggestion():
    with pytest.raises(UserError, match="did you mean cafe"):
        open_input(find_input("cafee"), JobOptions())
