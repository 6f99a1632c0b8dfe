"""CPU time on one core, as ratios within one run.

python -m benchmarks.speed [--quick]
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import soxr

from benchmarks.scenes import print_table
from dansf_audio import Enhancer, Settings
from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.masks.deepfilternet import Denoiser
from dansf_audio.enhancer.spatial.beamformer import LOADING, Beamformer
from dansf_audio.fusion import gevd
from dansf_audio.io.configurations import load_settings
from dansf_audio.simulation.room import load_room
from dansf_audio.simulation.scene import simulate

RATE, PEER_RATE = 16_000, 48_000
FRAMES_PER_UPDATE = 6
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


def update_jobs(n_inputs: int) -> dict[str, Job]:
    """Six frames into both covariances, then one solve."""
    rng, framing, settings = np.random.default_rng(0), Framing(RATE, False), Settings()
    shape = (FRAMES_PER_UPDATE, n_inputs, framing.n_bins)
    frames = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)
    presence = rng.random(framing.n_bins, np.float32)
    beamformer = Beamformer(n_inputs, framing, settings)
    start = np.tile(np.eye(n_inputs, dtype=np.complex64), (framing.n_bins, 1, 1)), presence

    def compiled() -> object:
        for frame in frames:
            beamformer.statistics.add(frame, presence)
        return beamformer.solve(0)

    def plain() -> object:
        mixture = noise = start
        for frame in frames:
            mixture = gevd.add_frame(*mixture, frame.T, presence, 0.99)
            noise = gevd.add_frame(*noise, frame.T, (1 - presence) ** 4, 0.99)
        floored = gevd.loaded(noise[0], LOADING)
        return gevd.low_rank_wiener(mixture[0], floored, mixture[0][:, :, :1], settings.rank)

    return {"compiled": compiled, "plain": plain}


def stream(audio: np.ndarray, n_nodes: int, size: int, settings: Settings) -> Job:
    """The channels repeat, a little later each time, for as many nodes as are asked for."""
    count = n_nodes * size
    copies = [np.roll(audio, 7 * copy, axis=0) for copy in range(-(-count // audio.shape[1]))]
    enhancer = Enhancer(RATE, np.arange(count).reshape(n_nodes, size).tolist(), settings)
    return partial(enhancer.process, np.ascontiguousarray(np.hstack(copies)[:, :count]))


def peer(audio: np.ndarray) -> Job:
    """DeepFilterNet3 on two channels at its own rate, so that no resampling is counted."""
    ears = soxr.resample(audio[:, [0, -1]], RATE, PEER_RATE).T.reshape(2, -1, 480)
    denoisers = [Denoiser(PEER_RATE) for _ in ears]
    return lambda: [
        denoiser._denoise(frame.copy())
        for denoiser, frames in zip(denoisers, ears, strict=True)
        for frame in frames
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    seconds, rounds = (1, 1) if parser.parse_args().quick else (4, 5)
    audio = simulate(load_room("cafe")).mixture[: seconds * RATE].astype(np.float32)

    updates = ((size, cpu_seconds(update_jobs(size), 20 * rounds)) for size in (3, 5, 8, 16))
    print_table(
        ("inputs", "compiled update, ms", "times as fast as NumPy"),
        (
            (size, f"{1e3 * t['compiled']:.2f}", f"{t['plain'] / t['compiled']:.1f}")
            for size, t in updates
        ),
    )

    jobs = {"DeepFilterNet3, two channels": peer(audio)}
    for config in ("default", "hearing-aid"):
        for mask in ("classic", "neural"):
            jobs[f"{config}, {mask} mask"] = stream(
                audio, 2, 3, load_settings(config, {"mask": mask})
            )
    times = cpu_seconds(jobs, rounds)
    unit = times["DeepFilterNet3, two channels"]
    print_table(
        ("two nodes of three microphones", "CPU s per s", "of DeepFilterNet3"),
        ((name, f"{t / seconds:.3f}", f"{t / unit:.3f}") for name, t in times.items()),
    )

    def network_row(count: int) -> list[str]:
        jobs = {kind: stream(audio, count, 2, Settings(topology=kind)) for kind in ("full", "line")}
        times = cpu_seconds(jobs, min(rounds, 2)).values()
        return [str(count), *(f"{t / seconds:.3f} ({t / unit:.2f})" for t in times)]

    print_table(
        ("nodes of two microphones", "fully connected", "line"), map(network_row, (2, 4, 8, 16))
    )


if __name__ == "__main__":
    main()
