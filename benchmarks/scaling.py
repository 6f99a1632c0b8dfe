"""How `enhance` scales: with a file's length, with --jobs, and over an hour of adaptation.

python -m benchmarks.scaling SCENES [--quick] [--only length|jobs]
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
import soundfile

from benchmarks.scenes import Scene, load_scenes, print_table
from dansf_audio.io.channels import format_channels

BATCH_FILES = 4
RUNS = {  # the input's suffix, whether it comes on a pipe, and the options
    "default, from WAV": (".wav", False, ()),
    "nearest, from a pipe": (".wav", True, ("--target=nearest",)),
    "studio, from MKV": (".mkv", False, ("--config=studio",)),
}
# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURE = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
megabytes = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
print(json.dumps([time.perf_counter() - start, used.ru_utime + used.ru_stime, megabytes]))
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def write_loop(scene: Scene, path: Path, repeats: int) -> Path:
    path.parent.mkdir(exist_ok=True)
    wav = path.with_suffix(".wav")
    with soundfile.SoundFile(wav, "w", scene.sample_rate, scene.mixture.shape[1]) as file:
        for _ in range(repeats):
            file.write(scene.mixture)
    if path != wav:
        with av.open(wav) as source, av.open(path, "w") as container:
            layout = f"{scene.mixture.shape[1]}c"
            stream = container.add_stream("flac", scene.sample_rate, layout=layout)
            for frame in source.decode(audio=0):
                container.mux(stream.encode(frame))
            container.mux(stream.encode())
    return path


def enhance(scene: Scene, source: Path, out: Path, *options: str, piped: bool = False) -> Cost:
    """The whole command, start-up included."""
    nodes = [f"--node={format_channels(node)}" for node in scene.nodes]
    command = [sys.executable, "-m", "dansf_audio", "enhance", "-" if piped else source]
    command = [sys.executable, "-c", _MEASURE, *command, *nodes, "--out", out, *options]
    measured = subprocess.check_output(command, input=source.read_bytes() if piped else None)
    return Cost(*json.loads(measured))


def mean_gain(scene: Scene, folder: Path, repeats: range) -> str:
    """In ESTOI, over some repeats of the scene, in a looped file's results."""
    n = len(scene.mixture)
    files = [folder / f"node{k + 1}.wav" for k in range(len(scene.nodes))]
    gains = [
        scene.gain(
            np.stack([soundfile.read(file, n, start=k * n)[0] for file in files], axis=1),
            with_pesq=False,
        )
        for k in repeats
    ]
    return f"{np.mean(gains, axis=0)[1]:.3f}"


def lengths(scene: Scene, folder: Path, minute: int, short: int) -> None:
    """minute, short: the repeats of the scene that make a minute, and the shorter file"""

    def rows() -> Iterator[list[str]]:
        for index, (name, (suffix, piped, options)) in enumerate(RUNS.items()):
            _, one, ten = (  # the first run compiles
                enhance(
                    scene,
                    write_loop(scene, folder / f"loop{suffix}", repeats),
                    folder / f"out{index}-{order}",
                    *options,
                    piped=piped,
                )
                for order, repeats in enumerate((1, short, 10 * short))
            )
            yield [
                name,
                f"{ten.cpu_seconds / one.cpu_seconds:.1f}",
                f"{ten.megabytes / one.megabytes:.2f}",
                f"{ten.megabytes:.0f}",
            ]

    print_table(["ten times the length", "CPU time", "peak memory", "in MB"], rows())
    spans = range(minute, 2 * minute), range(10 * short - minute, 10 * short)
    print_table(
        ["ESTOI gain in the long file's second minute", "in its last"],
        [[mean_gain(scene, folder / "out0-2" / "loop", span) for span in spans]],
    )


def jobs(scene: Scene, folder: Path, batched: int, single: int) -> None:
    """batched, single: the repeats of the scene in each file of a folder, and in one take"""
    for number in range(BATCH_FILES):
        write_loop(scene, folder / "batch" / f"{number}.wav", batched)
    take = write_loop(scene, folder / "take.wav", single)

    def row(name: str, source: Path, *options: str) -> list[str]:
        alone, shared = (
            enhance(scene, source, folder / f"jobs{n}", *options, f"--jobs={n}").seconds
            for n in (1, 2)
        )
        return [name, f"{alone / shared:.2f}"]

    scene_s = len(scene.mixture) / scene.sample_rate
    print_table(
        ["input", "speed of --jobs 2"],
        [
            row(f"{BATCH_FILES} files of {batched * scene_s:.0f} s", folder / "batch"),
            row(f"one of {single * scene_s:.0f} s, studio", take, "--config=studio"),
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path, help="a folder of scenes, whose first one is looped")
    parser.add_argument("--quick", action="store_true", help="minutes in place of an hour")
    parser.add_argument("--only", choices=["length", "jobs"])
    arguments = parser.parse_args()
    scene = load_scenes(arguments.scenes)[0]
    # Each of these counts repeats of the scene.
    minute = 1 if arguments.quick else math.ceil(60 * scene.sample_rate / len(scene.mixture))
    short, batched = (1, 1) if arguments.quick else (6 * minute, 4 * minute)
    print(f"{scene.name}, looped: {scene.mixture.shape[1]} channels at {scene.sample_rate} Hz")
    with tempfile.TemporaryDirectory() as name:
        if arguments.only != "jobs":
            lengths(scene, Path(name), minute, short)
        if arguments.only != "length":
            jobs(scene, Path(name), batched, short)


if __name__ == "__main__":
    main()
