import os
from pathlib import Path

import pytest

from dansf_audio import UserError
from dansf_audio.batch.discovery import find_jobs
from dansf_audio.inputs.options import JobOptions
from dansf_audio.reports.report import write_report


@pytest.fixture
def find(tmp_path, monkeypatch):
    """Makes empty files, and gives {folder under out: the job's files} for some inputs."""
    monkeypatch.chdir(tmp_path)

    def call(files, inputs, *, out="out", take=False):
        for path in map(Path, files.split()):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        jobs, call.left_out = find_jobs(
            inputs.split(), Path(out), JobOptions(), take=take, warn=call.warnings.append
        )
        found = {job.folder.relative_to(out).as_posix(): job.input.paths for job in jobs}
        assert len({name.casefold() for name in found}) == len(jobs)
        return {name: " ".join(map(Path.as_posix, paths)) for name, paths in found.items()}

    call.warnings = []
    return call


def test_subfolders_are_mirrored_and_litter_is_left(find):
    files = "in/a.WAV in/day/b.1.flac in/._a.wav in/.trash/c.wav in/notes.txt in/x.MOV in/y.raw"
    assert find(files, "in") == {"a": "in/a.WAV", "day/b.1": "in/day/b.1.flac", "x": "in/x.MOV"}
    assert [path.name for path in find.left_out] == ["notes.txt", "y.raw"]
    assert "y.raw is left out: give its form with --raw" in find.warnings[0]


@pytest.mark.parametrize(
    ("files", "inputs", "names"),
    [
        ("a/t.wav b/t.wav", "a/t.wav b/t.wav", ["a/t", "b/t"]),
        ("a/t.wav b/t.wav b/u.wav", "a b", ["a/t", "b/t", "u"]),
        ("t.flac t.wav", ".", ["t-flac", "t-wav"]),
        ("t.flac t.wav t-wav.ogg", "t.flac t.wav t-wav.ogg", ["t-flac", "t-wav", "t-wav-2"]),
        ("t.wav T.flac", "t.wav T.flac", ["t-wav", "T-flac"]),
        ("a/t.wav", "a a/t.wav a/../a/t.wav", ["t"]),
        ("...wav", "...wav", ["...wav"]),
    ],
)
def test_no_two_inputs_share_a_folder(find, files, inputs, names):
    assert list(find(files, inputs)) == names


def test_results_are_never_inputs(find):
    find("a.wav out/a/node1.wav old/a/left.wav old/a/stereo.wav old/a/mine.wav", ".")
    write_report(Path("old/a/report.json"), {"outputs": {"left.wav": "", "stereo.wav": ""}})
    assert list(find("", ".")) == ["a", "old/a/mine"]
    assert list(find("", "a.wav old/a/left.wav", out="old")) == ["a"]
    assert list(find("", "old/a/stereo.wav")) == ["stereo"]


@pytest.mark.skipif(os.name == "nt", reason="links need privileges")
def test_a_loop_of_links_ends(find):
    find("in/day/a.wav", "in")
    Path("in/day/up").symlink_to("..")
    Path("in/alias").symlink_to("day")
    assert find("", "in") == {"day/a": "in/day/a.wav"}


def test_takes(find):
    files = "card/tr.wav card/tr2.wav card/tr10.wav card/more/l.wav card/more/r.wav"
    assert find(files, "card", take=True) == {
        "card": "card/tr.wav card/tr2.wav card/tr10.wav",
        "more": "card/more/l.wav card/more/r.wav",
    }
    assert find("b.wav a.wav", "b.wav a.wav", take=True) == {"b": "b.wav a.wav"}
    with pytest.raises(UserError, match="twice"):
        find("", "a.wav ./a.wav", take=True)


def test_a_folder_without_recordings_is_refused(find):
    with pytest.raises(UserError, match="no recording in in"):
        find("in/notes.txt", "in")


def test_a_simulated_scene_is_not_taken_for_its_room_or_for_recordings(find):
    assert find("cafe/mixture.wav cafe/target.wav", "cafe").keys() == {"mixture", "target"}
    assert "taking the folder" in find.warnings.pop()
    write_report(Path("cafe/scene.json"), {"files": ["mixture.wav", "target.wav"]})
    (job,) = find_jobs(
        ["cafe"], Path("out"), JobOptions(), take=False, warn=find.warnings.append
    ).jobs
    assert (job.input.is_room, job.folder) == (True, Path("out/cafe"))
    assert "taking the room; for the other, write ./cafe" in find.warnings.pop()
    assert find("", "./cafe") == {"mixture": "cafe/mixture.wav"}
    assert "only mixture.wav" in find.warnings.pop()
