"""How `enhance` scales: with a file's length, with --jobs, and over an hour of adaptation.

python -m benchmarks.scaling SCENES [--quick] [-- OPTIONS OF ENHANCE]
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from benchmarks.scenes import Scene, load_scenes, print_table
from dansf_audio.io.channels import format_channels

BATCH_FILES = 4
# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURE = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)]))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def write_loop(scene: Scene, path: Path, repeats: int) -> Path:
    path.parent.mkdir(exist_ok=True)
    with soundfile.SoundFile(path, "w", scene.sample_rate, scene.mixture.shape[1]) as file:
        for _ in range(repeats):
            file.write(scene.mixture)
    return path


def enhance(scene: Scene, source: Path, out: Path, *options: str) -> Cost:
    """The whole command, start-up included."""
    nodes = [f"--node={format_channels(node)}" for node in scene.nodes]
    command = [sys.executable, "-m", "dansf_audio", "enhance", source, *nodes, "--out", out]
    measured = subprocess.check_output([sys.executable, "-c", _MEASURE, *command, *options])
    return Cost(*json.loads(measured))


def mean_gain(scene: Scene, folder: Path, repeats: range) -> list[str]:
    """Over some repeats of the scene, in a looped file's results."""
    n = len(scene.mixture)
    files = [folder / f"node{k + 1}.wav" for k in range(len(scene.nodes))]
    gains = [
        scene.gain(
            np.stack([soundfile.read(file, n, start=k * n)[0] for file in files], axis=1),
            with_pesq=False,
        )
        for k in repeats
    ]
    si_sdr, estoi, _ = np.mean(gains, axis=0)
    return [f"{si_sdr:.2f}", f"{estoi:.3f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path, help="a folder of scenes, whose first one is looped")
    parser.add_argument("--quick", action="store_true", help="minutes in place of an hour")
    parser.add_argument("options", nargs="*", help="for enhance, such as -- --config studio")
    arguments = parser.parse_intermixed_args()
    scene, options = load_scenes(arguments.scenes)[0], arguments.options
    scene_s = len(scene.mixture) / scene.sample_rate
    # Each of these counts repeats of the scene.
    minute = 1 if arguments.quick else math.ceil(60 / scene_s)
    short, batched = (1, 1) if arguments.quick else (6 * minute, 4 * minute)
    print(f"{scene.name}, looped: {scene.mixture.shape[1]} channels at {scene.sample_rate} Hz")

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        out = folder / "out"
        enhance(scene, write_loop(scene, folder / "compile.wav", 1), out, *options)
        one = enhance(scene, write_loop(scene, folder / "short.wav", short), out, *options)
        ten = enhance(scene, write_loop(scene, folder / "long.wav", 10 * short), out, *options)
        print_table(
            ["file", "time, s", "peak memory, MB"],
            [
                [f"{short * scene_s:.0f} s", f"{one.seconds:.1f}", f"{one.megabytes:.0f}"],
                [f"{10 * short * scene_s:.0f} s", f"{ten.seconds:.1f}", f"{ten.megabytes:.0f}"],
                ["ratio", *(f"{b / a:.2f}" for a, b in zip(one, ten, strict=True))],
            ],
        )
        spans = range(minute, 2 * minute), range(10 * short - minute, 10 * short)
        print_table(
            ["part of the long file", "SI-SDR gain, dB", "ESTOI gain"],
            (
                [
                    f"{span.start * scene_s:.0f} to {span.stop * scene_s:.0f} s",
                    *mean_gain(scene, out / "long", span),
                ]
                for span in spans
            ),
        )

        for number in range(BATCH_FILES):
            write_loop(scene, folder / "batch" / f"{number}.wav", batched)

        def sharing(name: str, source: Path, *more: str) -> list[str]:
            alone, shared = (
                enhance(scene, source, folder / f"jobs{n}", *more, f"--jobs={n}").seconds
                for n in (1, 2)
            )
            return [name, f"{alone:.1f}", f"{shared:.1f}", f"{alone / shared:.2f}"]

        print_table(
            ["input", "--jobs 1, s", "--jobs 2, s", "speed"],
            [
                sharing(
                    f"{BATCH_FILES} files of {batched * scene_s:.0f} s", folder / "batch", *options
                ),
                sharing(
                    f"one of {short * scene_s:.0f} s, studio",
                    folder / "short.wav",
                    "--config=studio",
                ),
            ],
        )


if __name__ == "__main__":
    main()
