"""CPU time on one core, as ratios within one run.

python -m benchmarks.speed [--quick]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
import soxr

from benchmarks.scenes import print_table
from dansf_audio import Enhancer, Settings, StudioEnhancer
from dansf_audio.enhancer.masks.deepfilternet import Denoiser
from dansf_audio.io.configurations import load_settings
from dansf_audio.simulation.room import load_room
from dansf_audio.simulation.scene import simulate

RATE, PEER_RATE = 16_000, 48_000
PEER = "DeepFilterNet3, two channels"
IMPORTS = "import numba, scipy.fft, soundfile, typer"
Job = Callable[[], object]


def cpu_seconds(jobs: dict[str, Job], rounds: int) -> dict[str, float]:
    """Each job's median time. They take turns, so that a slow spell slows them all."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            times[name].append(time.process_time() - start)
    return {name: float(np.median(values[1:])) for name, values in times.items()}


def stream(audio: np.ndarray, n_nodes: int, size: int, settings: Settings) -> Job:
    """The channels repeat, a little later each time, for as many nodes as are asked for."""
    count = n_nodes * size
    copies = [np.roll(audio, 7 * copy, axis=0) for copy in range(-(-count // audio.shape[1]))]
    kind = StudioEnhancer if settings.whole_take else Enhancer
    enhancer = kind(RATE, np.arange(count).reshape(n_nodes, size).tolist(), settings)
    block = np.ascontiguousarray(np.hstack(copies)[:, :count])
    return lambda: (enhancer.process(block), enhancer.flush())


def peer(audio: np.ndarray) -> Job:
    """DeepFilterNet3 on two channels at its own rate, so that no resampling is counted."""
    ears = soxr.resample(audio[:, [0, -1]], RATE, PEER_RATE).T.reshape(2, -1, 480)
    denoisers = [Denoiser(PEER_RATE) for _ in ears]
    return lambda: [
        denoiser._denoise(frame.copy())
        for denoiser, frames in zip(denoisers, ears, strict=True)
        for frame in frames
    ]


def start_up(audio: np.ndarray, rounds: int) -> list[tuple[str, str, str]]:
    """The wall time of enhancing 2 s with an empty and a full cache, beside that of the imports."""
    with tempfile.TemporaryDirectory() as folder:
        take, environment = Path(folder, "take.wav"), os.environ | {"NUMBA_CACHE_DIR": folder}
        soundfile.write(take, audio[: 2 * RATE, :4], RATE)

        def seconds(*arguments: object) -> float:
            start = time.perf_counter()
            command = [sys.executable, *map(str, arguments)]
            subprocess.run(command, env=environment, check=True, capture_output=True)
            return time.perf_counter() - start

        first, *later = (
            seconds("-m", "dansf_audio", "enhance", take, "--out", Path(folder, str(k)))
            for k in range(1 + rounds)
        )
        unit = np.median([seconds("-c", IMPORTS) for _ in range(rounds)])
    times = {"first run": first, "later runs": np.median(later)}
    return [(name, f"{value:.2f}", f"{value / unit:.1f}") for name, value in times.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    seconds, rounds = (2, 1) if parser.parse_args().quick else (12, 3)
    audio = simulate(load_room("cafe")).mixture[: seconds * RATE].astype(np.float32)

    jobs = {PEER: peer(audio)}
    for config in ("default", "hearing-aid"):
        jobs[f"{config}, --no-dereverb"] = stream(
            audio, 2, 3, load_settings(config, {"dereverb": False})
        )
    jobs |= {
        name: stream(audio, 2, 3, load_settings(name))
        for name in ("default", "hearing-aid", "studio")
    }
    times = cpu_seconds(jobs, rounds)
    print_table(
        ("two nodes of three microphones", "CPU s per s", "of DeepFilterNet3"),
        ((name, f"{t / seconds:.3f}", f"{t / times[PEER]:.2f}") for name, t in times.items()),
    )

    def network_row(count: int) -> list[str]:
        jobs = {kind: stream(audio, count, 2, Settings(topology=kind)) for kind in ("full", "line")}
        return [str(count), *(f"{t / seconds:.3f}" for t in cpu_seconds(jobs, 1).values())]

    print_table(
        ("nodes of two microphones", "fully connected", "line"), map(network_row, (4, 8, 16))
    )
    print_table(("enhancing 2 s", "seconds", "of the imports"), start_up(audio, 2 * rounds))


if __name__ == "__main__":
    main()
