"""`live` with a recording for a source. It needs no PortAudio."""

import errno
import json
import os
import select
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dansf_audio.io import portaudio
from dansf_audio.io.recorder import WavRecorder

QUIET = ("--output", "none", "--mask", "classic")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and a pty")


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


@pytest.fixture
def no_portaudio(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)


def test_a_file_is_recorded_whole_and_aligned_in_real_time(cli, noise_file, tmp_path):
    path = noise_file("take.wav", seconds=2, subtype="FLOAT")
    sound = soundfile.read(path, dtype="float32")[0]
    sound[:, 3] = 0
    soundfile.write(path, sound, 8000, subtype="FLOAT")
    began = time.monotonic()
    done = cli("live", "--input", path, *QUIET, "--node", "l=1,2", "--node", "3,4", "--out", "o")
    assert done.status == 0, done.err
    assert time.monotonic() - began > 2
    np.testing.assert_array_equal(soundfile.read(tmp_path / "o/input.wav")[0], sound)
    left = soundfile.read(tmp_path / "o/l.wav")[0]
    assert len(left) == soundfile.info(tmp_path / "o/node2.wav").frames == len(sound)
    assert np.correlate(left, sound[100:-100, 0]).argmax() == 100

    report = report_in(tmp_path / "o")
    assert (report["lookahead_ms"], report["live"]["ended"]) == (5, "finished")
    assert report["warnings"][0] == "channel 4 is dead throughout: carrying on without it"
    assert done.err.count("warning: channel 4 is dead") == 1
    assert "ms algorithm + " in done.err
    assert "\x1b" not in done.err + done.out
    assert "feed back" not in done.err


def test_a_room_brings_its_nodes(cli, tmp_path):
    done = cli("live", "--input", "usb-array", *QUIET, "--seconds", 0.3, "--out", "o")
    assert done.status == 0, done.err
    report = report_in(tmp_path / "o")
    assert report["duration_s"] == 0.3
    assert all(soundfile.read(tmp_path / "o" / name)[0].any() for name in report["recordings"])


def test_the_target_nearest_has_a_node_per_channel_and_writes_who_spoke(cli, tmp_path):
    sound = np.random.default_rng(0).normal(0, 0.001, (12_000, 3))
    sound[6000:10_000] += np.random.default_rng(1).normal(0, 0.1, (4000, 1)) * [0.1, 0.1, 1]
    soundfile.write(tmp_path / "a.wav", sound, 8000)
    run = ("live", "--input", "a.wav", *QUIET, "--out", "o", "--overwrite")
    assert "node3.wav, turns.rttm" in cli(*run, "--target", "nearest").out
    assert (tmp_path / "o/turns.rttm").read_text().split()[7] == "node3"
    assert cli(*run, "--seconds", 0.1).status == 0
    assert not (tmp_path / "o/turns.rttm").exists()


def test_a_recording_is_replaced_only_when_asked(cli, noise_file, tmp_path):
    run = ("live", "--input", noise_file("take.wav", seconds=0.2), *QUIET, "--out", "o")
    assert cli(*run, "--node", "old=1-4").status == 0
    assert "--overwrite" in cli(*run).refusal
    own = cli("live", "--input", "o/input.wav", *QUIET, "--out", "o", "--overwrite")
    assert "would replace the input" in own.refusal
    assert cli(*run, "--overwrite", "--loop", "--seconds", 0.5).status == 0
    names = sorted(path.name for path in (tmp_path / "o").iterdir())
    assert names == ["input.wav", "node1.wav", "node2.wav", "report.json"]
    assert report_in(tmp_path / "o")["frames"] == 4000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--input", "missing.wav"], "no file missing.wav"),
        (["--input", "missing.toml"], "no room"),
        (["--ears", "1,3"], "node1, node2"),
        (["--rate", "16000"], "--rate is for a device"),
        (["--input", "UMC404", "--audio-track", "2"], "describe a file"),
        (["--seconds", "nan"], "--seconds"),
        (["--volume", "nan"], "--volume"),
        (["--node", "Input=1-4", "--out", "o"], "another name"),
        (["--out", "take.wav/o"], "no folder"),
        (["--input", "UMC404", "--config", "studio"], "record first"),
        (["--locate"], "positions"),
        (["--array", "uma8"], "needs 8"),
        (["--audiogram", "ears.csv", "--volume", "6"], "ceiling"),
        (["--audiogram", "ears.csv", "--ears", "2"], "each ear"),
    ],
)
def test_refusals(cli, noise_file, tmp_path, options, words):
    (tmp_path / "ears.csv").write_text("frequency,left,right\n500,20,20\n1000,30,30\n4000,50,50\n")
    assert words in cli("live", "--input", noise_file("take.wav"), *QUIET, *options).refusal
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize("command", [["devices"], ["live"], ["live", "--input", "cafe"]])
def test_without_portaudio_it_says_how_to_install_it(cli, no_portaudio, command):
    assert portaudio.install_advice() in cli(*command).refusal


def test_without_portaudio_a_file_is_still_recorded(cli, no_portaudio, noise_file):
    done = cli("live", "--input", noise_file("a.wav", seconds=0.2), *QUIET[2:], "--out", "o")
    assert done.status == 0
    assert portaudio.install_advice() in done.err


def test_a_full_disk_ends_it_with_readable_files(cli, noise_file, tmp_path, monkeypatch):
    write = WavRecorder.write

    def fill(self, block):
        if self.n_samples:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, block)

    monkeypatch.setattr(WavRecorder, "write", fill)
    done = cli("live", "--input", noise_file("a.wav"), *QUIET, "--loop", "--out", "o")
    assert done.status == 1
    assert done.err.splitlines()[-1].startswith("error: cannot record in o (No space left")
    report = report_in(tmp_path / "o")
    assert report["live"]["ended"] == "failed"
    assert soundfile.info(tmp_path / "o/node2.wav").frames == report["frames"] > 0


@pytest.mark.parametrize("released", [False, True])
def test_a_locked_report_never_ends_the_recording(cli, noise_file, tmp_path, monkeypatch, released):
    """Windows refuses to remove or replace a file that a reader has open."""
    run = ("live", "--input", noise_file("a.wav"), *QUIET, "--out", "o", "--overwrite")
    assert cli(*run, "--seconds", 0.1).status == 0

    def refusing(method):
        def call(*paths, **options):
            whole = paths[-1].name == "report.json" and released and length() == 8000
            if paths[-1].parts[-2:] == ("o", "report.json") and not whole:
                raise PermissionError(errno.EACCES, "Access is denied")
            return method(*paths, **options)

        return call

    def length():
        return soundfile.info(tmp_path / "o/node2.wav").frames

    monkeypatch.setattr(Path, "unlink", refusing(Path.unlink))
    monkeypatch.setattr(Path, "replace", refusing(Path.replace))
    done = cli(*run)
    assert (done.status, length()) == (0, 8000), done.err
    assert ("report.json is not up to date" in done.err) != released
    assert report_in(tmp_path / "o")["frames"] == (8000 if released else 800)


@posix_only
@pytest.mark.parametrize(("name", "ended"), [("SIGINT", "stopped"), ("SIGKILL", "running")])
def test_the_files_are_readable_after(spawn, noise_file, tmp_path, name, ended):
    process = spawn("live", "--input", noise_file("a.wav"), *QUIET, "--loop", "--out", "o")
    assert any("dropouts" in line for line in process.stderr)
    while not (tmp_path / "o/report.json").exists() and process.poll() is None:
        time.sleep(0.05)
    for _ in range(2):  # a launcher passes on the terminal's own
        process.send_signal(getattr(signal, name))
        time.sleep(0.002)
    status, report = process.wait(120), report_in(tmp_path / "o")
    assert report["live"]["ended"] == ended
    lengths = {len(soundfile.read(tmp_path / "o" / file)[0]) for file in report["recordings"]}
    assert min(lengths) >= report["frames"] > 0
    if name == "SIGINT":
        assert lengths == {report["frames"]}
        assert status in (0, 130, -signal.SIGINT)  # the second may come after the end


@posix_only
def test_keys_steer_the_screen_and_the_terminal_is_restored(spawn, ring_file):
    import fcntl
    import termios

    user, terminal = os.openpty()
    before = termios.tcgetattr(terminal)
    process = spawn(
        *("live", "--input", ring_file([(90, 0.3, 1.5)]), "--array", "ring.toml"),
        *(*QUIET, "--loop", "--node", "[b]x=1-4"),
        **dict.fromkeys(("stdin", "stdout", "stderr"), terminal),
        env=os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"},
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY),
    )

    def expect(text):
        shown, deadline = b"", time.monotonic() + 300
        while text not in shown:
            assert process.poll() is None or select.select([user], [], [], 0)[0], shown
            assert time.monotonic() < deadline, shown
            if select.select([user], [], [], 0.1)[0]:
                shown += os.read(user, 65536)

    expect(b"PROCESSED")
    os.write(user, b" 1")
    expect(b"RAW, solo [b]x")
    os.write(user, b"\x1b[A\x1b[D")
    expect(b"volume +2 dB   strength 90%")
    expect(b"talker 1   90 degrees")
    os.write(user, b"t")
    expect(b", kept")
    os.write(user, b"a")
    expect(b"keeping \x1b[1mall speech")
    os.write(user, b"q")
    expect(b"Ran ")
    assert process.wait(120) == 0
    assert termios.tcgetattr(terminal) == before
    os.close(user)
    os.close(terminal)
