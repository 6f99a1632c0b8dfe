"""`live` and `devices` through a real PortAudio, on JACK servers that these tests start."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from ctypes.util import find_library
from importlib.util import find_spec

import numpy as np
import pytest
import soundfile

from benchmarks.live import EARS, LIVE, aligned, on_virtual_array
from benchmarks.scenes import load_scene
from dansf_audio.io.configurations import load_settings

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not (shutil.which("jackd") and find_library("portaudio")),
    reason="needs Linux with jackd2, libportaudio2 and libasound2-plugins",
)
PATIENCE_S = 600  # the first run compiles
# `live`, with a callback that waits for the adaptation thread. The virtual array's clock waits for
# the callback, so what is heard does not depend on how busy the machine is.
LOCKSTEP = """
import sys, threading
from dansf_audio.cli.main import main
from dansf_audio.live import engine

class Lockstep(engine.AdaptationThread):
    def __init__(self, adapt):
        self.idle = threading.Semaphore(0)
        super().__init__(lambda: adapt() or self.idle.release())

    def wake(self):
        super().wake()
        if self._thread.is_alive():
            self.idle.acquire(timeout=60)

engine.AdaptationThread = Lockstep
sys.exit(main())
"""
# A JACK device named loop, whose microphones hear noise and its outputs. It ends with stdin.
LOOP = """
import sys, jack, numpy as np

client, rng = jack.Client("loop"), np.random.default_rng(0)
pairs = [(client.inports.register(f"out{k}"), client.outports.register(f"mic{k}")) for k in (1, 2)]

@client.set_process_callback
def process(n_samples):
    for output, microphone in pairs:
        heard = output.get_array() + rng.normal(0, 0.01, n_samples)
        microphone.get_array()[:] = heard.clip(-1, 1)

with client:
    print("ready", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="module")
def data(shared):
    if not find_spec("jack"):
        pytest.skip("the virtual array needs the JACK-Client package")
    user = ["--map-root-user"] if os.geteuid() else []
    if subprocess.run(["unshare", "--mount", *user, "true"], capture_output=True).returncode:
        pytest.skip("the virtual array needs a mount namespace of its own")
    return shared


def run(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "o/report.json").read_text())


def test_what_is_heard_gains_as_much_as_the_file(data, tmp_path):
    folder = data / "scenes" / "ears-machine"
    rig = on_virtual_array(data, folder / "mix.flac", "--record", "h.wav", "--timeout", PATIENCE_S)
    live = [sys.executable, "-c", LOCKSTEP, "live", "--input", "virtual-mics"]
    report = run([*rig, *live, *EARS, "--seconds", "16", "--out", "o"], tmp_path)
    assert report["frames"] == soundfile.info(tmp_path / "o/node2.wav").frames == 256_000

    scene = load_scene(folder)
    heard, lag = aligned(soundfile.read(tmp_path / "h.wav", dtype="float32")[0], scene.unprocessed)
    assert report["live"]["skipped_hops"] == 0
    assert lag <= 80 + 256
    from_file = scene.enhanced(load_settings("hearing-aid"))
    gains = [scene.gain(output, with_pesq=False)[1] for output in (heard, from_file)]
    assert gains[0] > max(gains[1] - 0.03, 0.1)


def test_eight_channels_at_48_khz(data, noise_file, tmp_path):
    sound = noise_file("mics.wav", channels=8, seconds=3, rate=48_000)
    rig = on_virtual_array(data, sound, "--record", "h.wav", "--period", 512, "--timeout", 600)
    options = ["--output", "virtual-out", "--array", "uma8", "--seconds", "2", "--out", "o"]
    report = run([*rig, *LIVE, *options], tmp_path)
    assert (report["sample_rate"], report["frames"]) == (48_000, 96_000)
    assert soundfile.info(tmp_path / "o/input.wav").channels == 8
    heard = soundfile.read(tmp_path / "h.wav")[0]
    assert (heard[24_000:48_000].std(axis=0) > 1e-4).all()
    assert np.abs(heard).max() < 0.71


@pytest.mark.parametrize("host", ["virtual", "alsa"])
def test_a_killed_server_ends_it_with_whole_recordings(data, noise_file, tmp_path, host):
    rig = on_virtual_array(data, noise_file("mics.wav", 4, 5, 16_000), "--timeout", PATIENCE_S)
    tell = ["sh", "-c", 'echo $VIRTUAL_ARRAY_SERVER_PID; exec "$@"', "sh"]
    command = [
        *rig,
        *tell,
        *LIVE,
        "--input",
        f"{host}-mics",
        "--output",
        f"{host}-out",
        "--out",
        "o",
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        server = int(process.stdout.readline())
        assert any("dropouts" in line for line in process.stderr)
        os.kill(server, signal.SIGKILL)
        errors = [line for line in process.stderr if line.startswith(("error", "Traceback"))]
    assert process.returncode == 1
    assert len(errors) == 1
    assert f"lost the audio device: '{host}-" in errors[0]
    report = json.loads((tmp_path / "o/report.json").read_text())
    assert report["live"]["ended"] == "failed"
    for name in report["recordings"]:
        assert len(soundfile.read(tmp_path / "o" / name)[0]) == report["frames"] > 15_000


@pytest.fixture
def own_server():
    """The environment for a server whose device `system` has 4 silent inputs and 2 outputs."""
    name = f"dansf-test-{os.getpid()}"
    env = os.environ | {
        "JACK_DEFAULT_SERVER": name,
        "JACK_NO_START_SERVER": "1",
        "JACK_NO_AUDIO_RESERVATION": "1",
    }
    driver = ["-d", "dummy", "-C", "4", "-P", "2", "-r", "16000", "-p", "256"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": env}
    with subprocess.Popen(["jackd", "--name", name, "--sync", *driver], **quiet) as server:
        try:
            while subprocess.run(["jack_lsp"], **quiet).returncode:
                if server.poll() is not None:
                    pytest.skip("jackd cannot start here")
                time.sleep(0.1)
            yield env
        finally:
            server.terminate()  # a killed server would keep its place in JACK's table


def test_a_file_plays_on_a_device_at_another_rate(own_server, spawn, noise_file, tmp_path):
    listed = spawn("devices", env=own_server).communicate()[0]
    assert any(line.split()[1:3] == ["system", "JACK"] for line in listed.splitlines())
    source = noise_file("a.wav", rate=8000)
    process = spawn("live", "--input", source, "--output", "system", "--out", "o", env=own_server)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    report = json.loads((tmp_path / "o/report.json").read_text())
    assert (report["frames"], report["live"]["output_rate"]) == (8000, 16_000)
    assert 16 < report["live"]["buffer_delay_ms"] < 500


def test_feedback_is_cancelled_in_a_loop_through_jack(own_server, tmp_path):
    """The output is wired to the microphones, where a talker is added, with a gain of 10 dB."""
    if not find_spec("jack"):
        pytest.skip("the loop needs the JACK-Client package")
    options = ["--input", "loop", "--output", "loop", "--node", "1", "--node", "2", "--feedback"]
    options += ["--volume", "10", "--config", "amplifier.toml"]
    keys = 'lookahead_ms = 5\nkeep_noise = 1\nmask = "classic"\nmode = "local"'
    (tmp_path / "amplifier.toml").write_text(keys)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": own_server}
    with subprocess.Popen([sys.executable, "-c", LOOP], **pipes) as loop:
        assert loop.stdout.readline()
        command = [*LIVE, *options, "--seconds", "6", "--out", "o"]
        done = subprocess.run(command, cwd=tmp_path, env=own_server, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "muted" not in done.stderr
    # A late block changes the round trip for a moment, so the best half second is judged.
    recorded = soundfile.read(tmp_path / "o/input.wav")[0][32_000:].reshape(-1, 8000, 4)
    heard, _, played, _ = recorded.std(axis=1).T
    best = played.argmin()
    assert played[best] == pytest.approx(0.01 * 10 ** (10 / 20), rel=0.25)
    assert heard[best] > 2.5 * 0.01
