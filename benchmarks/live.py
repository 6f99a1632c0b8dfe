"""`dansf-audio live` through PortAudio: what is heard, the callback's load, memory and dropouts.

    python -m benchmarks.live DATA [--quick]

DATA holds the scene scenes/ears-machine, and tools/virtual-array, which runs a command against a
JACK server of its own whose input plays a WAV. Linux only.
"""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import correlate

from benchmarks.scenes import Audio, Scene, load_scene, print_table
from dansf_audio.io.configurations import load_settings

PERIOD = 256
FULL_S, QUICK_S = 600, 20
SETTLED = 0.1  # of the run: memory is compared from here on
LIVE = [sys.executable, "-m", "dansf_audio", "live", "--no-dereverb", "--input", "virtual-mics"]
EARS = ["--output", "virtual-out", "--node", "1-3", "--node", "4-6"]
# Starts when the first argument, a file, appears, so that both callbacks meet the same stalls.
IDLE = """
import os, sys, time, sounddevice
flags = []
def nothing(heard, played, frames, times, status):
    played.fill(0)
    if status:
        flags.append(status)
while not os.path.exists(sys.argv[1]):
    time.sleep(0.05)
with sounddevice.Stream(device=("virtual-mics", "virtual-out"), channels=(6, 2), callback=nothing):
    time.sleep(float(sys.argv[2]))
    print(len(flags), flush=True)
"""


def on_virtual_array(data: Path, sound: Path, *options: object) -> list[str]:
    """What to put before a command."""
    tool = data / "tools" / "virtual-array"
    return [sys.executable, *map(str, (tool, sound, "--period", PERIOD, *options)), "--"]


def aligned(heard: Audio, reference: Audio) -> tuple[Audio, int]:
    """`heard` moved onto `reference` and cut to its length, and by how many samples it was late."""
    lag = int(correlate(heard[:, 0], reference[:, 0])[len(reference) - 1 :].argmax())
    moved = heard[lag : lag + len(reference)]
    return np.pad(moved, ((0, len(reference) - len(moved)), (0, 0))), lag


def quality(data: Path, scene: Scene, work: Path) -> None:
    mixture, heard = data / "scenes" / scene.name / "mix.flac", work / "heard.wav"
    command = [*on_virtual_array(data, mixture, "--record", heard), *LIVE, *EARS, "--seconds", "16"]
    _finish(_start(command, work / "quality.log"), work / "quality.log")
    played, lag = aligned(soundfile.read(heard, dtype="float32")[0], scene.unprocessed)
    outputs = {
        "file": scene.enhanced(load_settings("hearing-aid", {"dereverb": False})),
        "heard": played,
    }
    gains = {name: scene.gain(output, with_pesq=False) for name, output in outputs.items()}
    print_table(
        ["hearing-aid", "SI-SDR gain, dB", "ESTOI gain"],
        [(name, f"{gain[0]:.1f}", f"{gain[1]:.3f}") for name, gain in gains.items()],
    )
    print(f"\nWhat is heard is {1000 * lag / scene.sample_rate:.1f} ms behind the microphones.")


def unplugging(data: Path, scene: Scene, work: Path) -> None:
    rig = on_virtual_array(data, data / "scenes" / scene.name / "mix.flac")
    tell_server = ["sh", "-c", 'echo $VIRTUAL_ARRAY_SERVER_PID; exec "$@"', "sh"]
    command = [*rig, *tell_server, *LIVE, *EARS, "--out", str(work / "unplugged")]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        assert process.stdout is not None
        server = int(process.stdout.readline())
        if not any(b"dropouts" in line for line in process.stdout):
            raise SystemExit("the run ended before its server was killed")
        os.kill(server, signal.SIGKILL)
        killed = time.monotonic()
        process.stdout.read()
    seconds = time.monotonic() - killed
    print(f"A killed server ends it after {seconds:.1f} s, with status {process.returncode}.")


def endurance(data: Path, scene: Scene, work: Path, seconds: int) -> None:
    """Two servers at once: within one, a late client would count against the other."""
    sound, report, pid = work / "long.wav", work / "out" / "report.json", work / "pid"
    with soundfile.SoundFile(sound, "w", scene.sample_rate, scene.mixture.shape[1]) as file:
        while file.frames < seconds * scene.sample_rate:
            file.write(scene.mixture)
    strict = on_virtual_array(data, sound, "--strict", "--timeout", seconds + 600)
    tell_pid = ["sh", "-c", 'echo $$ > "$0"; exec "$@"', str(pid)]
    options = ["--seconds", str(seconds), "--out", str(report.parent)]
    logs = work / "live.log", work / "idle.log"
    live = _start([*strict, *tell_pid, *LIVE, *EARS, *options], logs[0])
    idle = _start([*strict, sys.executable, "-c", IDLE, str(report), str(seconds)], logs[1])
    try:
        resident = []
        while live.poll() is None:
            if report.exists() and (megabytes := _resident_mb(int(pid.read_text()))):
                resident.append(megabytes)
            time.sleep(1)
        texts = [_finish(live, logs[0]), _finish(idle, logs[1])]
    finally:
        live.terminate()
        idle.terminate()

    figures = json.loads(report.read_text())["live"]
    xruns = [(re.findall(r"(\d+) server xruns", text) or [0])[0] for text in texts]
    loads = [f"{figures[f'load_{kind}']:.1%}" for kind in ("median", "p99", "max")]
    idle_dropouts = re.findall(r"^\d+$", texts[1], re.MULTILINE)[0]
    title = f"{seconds} s, {figures['block_frames']} frames, {scene.sample_rate} Hz"
    print_table(
        [title, "median load", "99th percentile", "highest", "dropouts", "server xruns"],
        [
            ("live, recording", *loads, figures["dropouts"], xruns[0]),
            ("a callback that does nothing", "-", "-", "-", idle_dropouts, xruns[1]),
        ],
    )
    settled = resident[round(SETTLED * seconds) : seconds - 1]
    print(
        f"\nResident memory: {settled[0]:.1f} MB after {SETTLED * seconds:.0f} s, "
        f"{settled[-1]:.1f} MB at the end, {max(settled):.1f} MB at most. "
        f"Adaptation skipped {figures['skipped_hops']} hops."
    )


def _start(command: list[str], log: Path) -> subprocess.Popen[bytes]:
    with log.open("wb") as file:
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)


def _finish(process: subprocess.Popen[bytes], log: Path) -> str:
    if process.wait():
        raise SystemExit(
            f"a run ended with status {process.returncode}:\n{log.read_text()[-2000:]}"
        )
    return log.read_text()


def _resident_mb(pid: int) -> float | None:
    try:
        found = re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    except OSError:
        return None
    return int(found[1]) / 1024 if found else None


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--quick", action="store_true", help=f"{QUICK_S} s, not {FULL_S}")
    arguments = parser.parse_args()
    data = arguments.data.resolve()
    if not (data / "tools" / "virtual-array").exists():
        raise SystemExit(f"{data} has no tools/virtual-array: give the folder of reference data")
    scene = load_scene(data / "scenes" / "ears-machine")
    with tempfile.TemporaryDirectory() as work:
        quality(data, scene, Path(work))
        unplugging(data, scene, Path(work))
        endurance(data, scene, Path(work), QUICK_S if arguments.quick else FULL_S)


if __name__ == "__main__":
    main()
