"""Real processes. The links are given half a second, so that a busy machine is not too late."""

import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from dansf_audio.network import launch, runner
from dansf_audio.network.transport import Transport
from dansf_audio.realtime import playback
from tests.fake_portaudio import FakeSounddevice

pytest.importorskip("zmq")
RATE = 8000
HEADER_BYTES = 30


@pytest.fixture
def write(tmp_path):
    """Two nodes that hear one noise, and a network file for them."""

    def make(
        top="", seconds=3.0, rate=RATE, host="127.0.0.1", channels="3-4", last='file = "in.wav"'
    ):
        random = np.random.default_rng(0)
        sound = random.normal(0, 0.05, (round(seconds * rate), 5))
        soundfile.write(tmp_path / "in.wav", sound[:, :4] / 2 + sound[:, 4:], rate, "FLOAT")
        with ExitStack() as stack:
            servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in "ab"]
            ports = [server.getsockname()[1] for server in servers]
        (tmp_path / "net.toml").write_text(
            f'{top}\nsample_rate = {RATE}\nlink_delay_ms = 500\nsettings.mask = "classic"\n'
            f'[[nodes]]\nname = "a"\nfile = "in.wav"\nchannels = "1-2"\n'
            f'address = "127.0.0.1:{ports[0]}"\n'
            f'[[nodes]]\nname = "b"\n{last}\nchannels = "{channels}"\n'
            f'address = "{host}:{ports[1]}"\n'
        )

    return make


def results(tmp_path, name):
    folder = tmp_path / "out" / "net"
    return soundfile.read(folder / f"{name}.wav")[0], json.loads(
        (folder / f"{name}.json").read_text()
    )


def test_all_nodes_run_with_keys_and_use_each_other(write, cli, tmp_path):
    write()
    assert cli("node", "net.toml", "--make-keys").status == 0
    done = cli("node", "net.toml", "--all")
    assert done.status == 0, done
    assert "Wrote out/net: a.wav, b.wav" in done.out.replace("\\", "/")
    for name in "ab":
        output, report = results(tmp_path, name)
        assert len(output) == 3 * RATE
        assert np.abs(output.reshape(-1, 160)).max(axis=1).min() > 0
        assert report["encrypted"]
        (peer,) = report["peers"]
        assert (peer["start_s"], peer["malformed"]) == (0, 0)
        assert peer["used_s"] > 1
    assert "--overwrite" in cli("node", "net.toml", "--all").refusal


def test_a_capped_node_keeps_the_cap_on_the_wire_and_lists_its_turns(write, cli, tmp_path):
    write('settings.link_kbps = 32\nsettings.target = "nearest"', seconds=1.5)
    done = cli("node", "net.toml", "--all")
    assert done.status == 0, done
    for name in "ab":
        report = results(tmp_path, name)[1]
        (peer,) = report["peers"]
        assert (peer["used_s"] > 0.5, peer["malformed"], peer["mismatched"]) == (True, 0, 0)
        payload_bits = 8 * (peer["sent_bytes"] - peer["sent"] * (HEADER_BYTES + 2 * 2))
        played_s = report["duration_s"] + report["delay_ms"] / 1000
        assert 28 < payload_bits / played_s / 1000 < 32 * (1 + 0.016 / played_s)  # whole hops
        assert 31 < peer["kbps"] <= 32
        assert f" {peer['kbps']:.0f} " in done.out
        rttm = (tmp_path / "out/net" / f"{name}.rttm").read_text()
        assert len(rttm.splitlines()) == len(report["turns"])
    write()
    again = cli("node", "net.toml", "--name", "a", "--wait", 0, "--seconds", 0.1, "--overwrite")
    assert (again.status, (tmp_path / "out/net/a.rttm").exists()) == (0, False)


@pytest.mark.parametrize("dereverb", [True, False])
def test_flags_override_the_file_in_every_node(write, cli, tmp_path, dereverb):
    write(f"settings.link_kbps = 64\nsettings.dereverb = {json.dumps(not dereverb)}", seconds=0.5)
    flags = "--dereverb" if dereverb else "--no-dereverb", "--target=nearest", "--link-kbps=32"
    done = cli("node", "net.toml", "--all", *flags)
    assert done.status == 0, done
    wanted = {"dereverb": dereverb, "target": "nearest", "link_kbps": 32}
    for name in "ab":
        settings = results(tmp_path, name)[1]["settings"]
        assert {key: settings[key] for key in wanted} == wanted


def test_a_node_alone_resamples_its_file_and_stays_in_step_with_it(write, cli, tmp_path):
    write("settings.keep_noise = 1", seconds=1, rate=2 * RATE)
    done = cli("node", "net.toml", "--name", "a", "--wait", 0, "--seconds", 0.5)
    assert done.status == 0, done
    assert "resampled to the network's 8000 Hz" in done.err
    assert "b was never heard" in done.err
    output, microphone = results(tmp_path, "a")[0], soundfile.read(tmp_path / "in.wav")[0][::2, 0]
    assert len(output) == RATE // 2
    assert np.corrcoef(output, microphone[: len(output)])[0, 1] > 0.6


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_stopped_node_keeps_its_output_and_report(write, spawn, tmp_path):
    write(seconds=100)
    process = spawn("node", "net.toml", "--name", "b", "--wait", 0)
    wav = tmp_path / "out" / "net" / "b.wav"
    while not (wav.exists() and wav.stat().st_size > 1000):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    process.send_signal(signal.SIGTERM)
    assert process.wait() == 0
    output, report = results(tmp_path, "b")
    assert 0 < len(output) == report["frames"] < 100 * RATE


def test_a_node_plays_its_output_limited_and_at_the_device_s_rate(
    write, cli, tmp_path, monkeypatch
):
    write("settings.keep_noise = 1", last='file = "in.wav"\nplay = "phones"')
    tone = np.sin(2 * np.pi * 440 * np.arange(RATE) / RATE)
    soundfile.write(tmp_path / "in.wav", np.outer(tone, [1, 1, 0.95, 0.5]), RATE, "FLOAT")
    driver, blocks = FakeSounddevice(monkeypatch, {"ALSA": [("phones (hw:0,0)", 0, 2)]}), []

    def wait(transport, timeout_s):
        """Time passes only here, by one block of the output device."""
        blocks.append(driver.streams[0].run())
        return []

    clock = SimpleNamespace(perf_counter=lambda: sum(map(len, blocks)) / 48_000)
    monkeypatch.setattr(Transport, "receive", wait)
    for module in runner, playback:
        monkeypatch.setattr(module, "time", clock)
    done = cli("node", "net.toml", "--name", "b", "--wait", 0)
    assert done.status == 0, done
    assert "ran dry" not in done.err
    left, right = np.concatenate(blocks).T
    np.testing.assert_array_equal(left, right)
    assert np.abs(left).max() == pytest.approx(10 ** (-3 / 20), abs=1e-3)
    power = np.abs(np.fft.rfft(left[-24_000:] * np.hanning(24_000))) ** 2  # 2 Hz per bin
    assert power[217:224].sum() > 0.99 * power.sum()
    assert np.abs(results(tmp_path, "b")[0]).max() > 0.9  # the file is not limited


def test_when_one_process_dies_the_others_finish(write, cli, noise_file, tmp_path, monkeypatch):
    write(seconds=2, last='file = "long.wav"')
    noise_file("long.wav", seconds=100)
    children, popen, wav = [], subprocess.Popen, tmp_path / "out" / "net" / "b.wav"

    def start(*arguments, **options):
        children.append(popen(*arguments, **options))
        return children[-1]

    def sleep(seconds):
        time.sleep(seconds)
        if wav.exists() and wav.stat().st_size > 1000:
            children[-1].kill()

    monkeypatch.setattr(subprocess, "Popen", start)
    monkeypatch.setattr(launch, "time", SimpleNamespace(sleep=sleep, monotonic=time.monotonic))
    done = cli("node", "net.toml", "--all")
    assert (done.status, done.err.splitlines()[-1]) == (1, "error: b ended early")
    assert done.out.endswith(": a.wav\n")
    output, report = results(tmp_path, "a")
    assert len(output) == report["frames"] == 2 * RATE
    assert 0 < len(soundfile.read(wav)[0]) < 100 * RATE


@pytest.mark.parametrize(
    ("keys", "arguments", "words"),
    [
        ({}, [], "either --name with one of a, b, or --all"),
        ({}, ["--name", "a", "--all"], "either --name"),
        ({}, ["--name", "c"], "there is no node 'c'"),
        ({}, ["--all", "--seconds", "inf"], "finite"),
        ({}, ["--name", "a", "--out", "in.wav"], "choose another --out"),
        ({"channels": "4-5"}, ["--all"], "has 4 channels, but b uses channel 5"),
        ({"top": 'config = "studio"'}, ["--all"], "the studio configuration reads a whole take"),
        ({"host": "192.0.2.7"}, ["--name", "a"], "--make-keys"),
    ],
)
def test_a_mistake_is_refused_before_anything_starts(write, cli, tmp_path, keys, arguments, words):
    write(**keys)
    assert words in cli("node", "net.toml", *arguments).refusal
    assert not (tmp_path / "out").exists()


def test_a_fitted_node_shows_the_thresholds_that_it_read(write, cli, tmp_path):
    (tmp_path / "ears.csv").write_text("frequency,left,right\n500,20,25\n1000,30,35\n4000,50,55\n")
    write('audiogram = "ears.csv"')
    done = cli("node", "net.toml", "--name", "b", "--wait", 0, "--seconds", 0.1)
    assert done.status == 0, done
    assert "b: right ear 25 35 55" in " ".join(done.err.split())


def test_without_zeromq_the_extra_is_named(write, cli, monkeypatch):
    write()
    monkeypatch.setitem(sys.modules, "zmq", None)
    assert "pip install pyzmq" in cli("node", "net.toml", "--all").refusal


@pytest.mark.parametrize("as_module", [False, True])
def test_no_node_imports_from_the_current_folder(write, cli, spawn, tmp_path, as_module):
    write(seconds=0.2)
    (tmp_path / "random.py").write_text("raise SystemExit('the wrong random.py')")
    if as_module:
        process = spawn("node", "net.toml", "--name", "a", "--wait", 0)
        assert (process.wait(), "wrong" in process.stderr.read()) == (0, False)
    else:
        done = cli("node", "net.toml", "--all")
        assert done.status == 0, done


def test_a_node_warns_of_aliases_and_ends_when_a_card_is_unplugged(write, cli, monkeypatch):
    write(last='device = "default"\nplay = "default"')
    FakeSounddevice(monkeypatch, {"ALSA": [("default", 32, 32)]})
    cards = [{"card0"}, {"card0", "card1"}]
    monkeypatch.setattr("dansf_audio.io.device_streams.sound_cards", cards.pop)
    done = cli("node", "net.toml", "--name", "b")
    assert "b: warning: 'default' may mix or copy channels" in done.err
    assert "may move 'default' to the loudspeakers: name the headphones with the key" in done.err
    assert (done.status, "error: a sound card was unplugged" in done.err) == (1, True)


def test_a_node_cancels_the_feedback_in_its_playback_channel(write, cli, tmp_path):
    write(channels="3", last='file = "in.wav"\nplayback = 4', top="settings.keep_noise = 1")
    played, talker = np.random.default_rng(0).normal(0, 0.02, (2, 2 * RATE))
    heard = 0.1 * talker + np.roll(played, 100)
    soundfile.write(tmp_path / "in.wav", np.c_[talker, talker, heard, played], RATE, "FLOAT")
    done = cli("node", "net.toml", "--name", "b", "--wait", 0, "--feedback")
    assert done.status == 0, done
    assert json.loads((tmp_path / "out/net/b.json").read_text())["playback_channels"] == [4]
    output = soundfile.read(tmp_path / "out/net/b.wav")[0]
    assert output[-RATE // 2 :].std() == pytest.approx(0.002, rel=0.3)


def test_a_playback_channel_that_the_source_lacks_is_refused(write, cli):
    write(last='file = "in.wav"\nplayback = 5')
    assert "channel 5: correct its playback" in cli("node", "net.toml", "--name", "b").refusal


def test_with_feedback_a_node_is_given_what_it_played(write, cli, monkeypatch):
    write(seconds=0.5, last='file = "in.wav"\nplay = "phones"')
    FakeSounddevice(monkeypatch, {"ALSA": [("phones (hw:0,0)", 0, 2)]})
    given, played, process = [], [], runner.NetworkNode.process

    def record(node, block, now):
        output, outbox = process(node, block, now)
        given.append(block[:, 2])
        played.append(output)
        return output, outbox

    monkeypatch.setattr(runner, "warm_up_node", lambda *arguments: None)
    monkeypatch.setattr(runner.NetworkNode, "process", record)
    monkeypatch.setattr(runner.DeviceStream, "check", lambda stream: None)
    assert cli("node", "net.toml", "--name", "b", "--wait", 0, "--feedback").status == 0
    assert np.any(played)
    np.testing.assert_array_equal(given[1:], played[:-1])
