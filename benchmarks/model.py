"""The built-in model beside DeepFilterNet3 and the classic mask: gain, cost and harm.

python -m benchmarks.model DATA [--quick]
"""

import argparse
import copy
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.quality import HEADER, cells
from benchmarks.scenes import SCORED_NODES, Audio, Scene, load_scenes, print_table
from benchmarks.speed import RATE, Job, cpu_seconds, peer, stream
from dansf_audio import Enhancer, Layout, Settings
from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.masks.deepfilternet import Denoiser
from dansf_audio.enhancer.masks.interface import Estimate, Observation
from dansf_audio.enhancer.masks.neural import NeuralMask
from dansf_audio.evaluation.reference import fit_reference
from dansf_audio.io.configurations import load_settings
from dansf_audio.reports.metrics import score
from dansf_audio.simulation.room import load_room
from dansf_audio.simulation.scene import simulate

CONFIGS, MASKS = ("default", "hearing-aid"), ("neural", "deepfilternet", "classic")
KINECT_NODES = [[0, 1], [2, 3]]


class _Listener(NeuralMask):
    """Keeps what it is shown, so that the model can be timed alone."""

    def __init__(self, framing: Framing, n_nodes: int) -> None:
        super().__init__(framing, n_nodes)
        self.shown: list[Sequence[Observation]] = []

    def step(self, observations: Sequence[Observation]) -> Estimate:
        self.shown.append(copy.deepcopy(observations))
        return super().step(observations)


def model_alone(audio: Audio, settings: Settings) -> Job:
    """The features and the network, for two nodes of three microphones."""
    made: list[tuple[_Listener, NeuralMask]] = []

    def make(framing: Framing, n_nodes: int) -> _Listener:
        made.append((_Listener(framing, n_nodes), NeuralMask(framing, n_nodes)))
        return made[-1][0]

    Enhancer(RATE, [[0, 1, 2], [3, 4, 5]], settings, mask=make).process(audio[:, :6])
    listener, mask = made[-1]
    return lambda: [mask.step(observations) for observations in listener.shown]


def cost_rows(seconds: int, rounds: int) -> Iterator[tuple[str, str, str]]:
    audio = simulate(load_room("cafe")).mixture[: seconds * RATE].astype(np.float32)
    unit = "DeepFilterNet3 alone, two channels"
    jobs = {unit: peer(audio)}
    for config in CONFIGS:
        settings = load_settings(config, {"mask": "neural"})
        jobs[f"{config}, the model alone"] = model_alone(audio, settings)
        jobs[f"{config}, whole pipeline"] = stream(audio, 2, 3, settings)
    times = cpu_seconds(jobs, rounds)
    for name, time in times.items():
        yield name, f"{time / seconds:.3f}", f"{time / times[unit]:.3f}"


def denoised_afterwards(scene: Scene) -> Audio:
    """The borrowed model as mask and then as post-filter: on time, but for 41 ms more delay."""
    fused = scene.enhanced(Settings(mask="deepfilternet", max_attenuation_db=0))
    return np.stack([Denoiser(scene.sample_rate).whole(ear) for ear in fused.T[:SCORED_NODES]], 1)


def gain_rows(scenes: list[Scene]) -> Iterator[tuple[str, ...]]:
    for config in CONFIGS:
        for mask in MASKS:
            settings = load_settings(config, {"mask": mask})
            gains = [scene.gain(scene.enhanced(settings)) for scene in scenes]
            yield f"{config}, {mask}", *cells(np.mean(gains, axis=0))
    gains = [scene.gain(denoised_afterwards(scene)) for scene in scenes]
    yield "default, deepfilternet, and again on the output", *cells(np.mean(gains, axis=0))


def load_kinect(folder: Path) -> Scene:
    """The target is the close-talk microphone, moved to each node's time."""
    mixture, rate = soundfile.read(folder / "kinect_4ch_16k.wav", dtype="float32")
    close, close_rate = soundfile.read(folder / "kinect_closetalk_ref.wav", always_2d=True)
    target = fit_reference(close, close_rate, mixture, rate, Layout(KINECT_NODES), lambda _: None)
    return Scene("kinect", mixture, target, rate, KINECT_NODES)


def clean_scenes(path: Path, seconds: int) -> list[Scene]:
    """A dry talker with no noise added: at one microphone, and alike at the Kinect's four."""
    speech, rate = soundfile.read(path, dtype="float32", always_2d=True)
    speech = speech[: seconds * rate, :1]
    return [
        Scene("one", speech, speech, rate, [[0]]),
        Scene("four", np.tile(speech, 4), np.tile(speech, 2), rate, KINECT_NODES),
    ]


def estoi(scene: Scene, output: Audio) -> float:
    pairs = zip(output.T, scene.target.T, strict=True)
    return float(
        np.mean([score(*pair, scene.sample_rate, with_pesq=False).estoi for pair in pairs])
    )


def harm_rows(kinect: Scene, talkers: list[list[Scene]]) -> Iterator[tuple[str, ...]]:
    yield "unprocessed", f"{estoi(kinect, kinect.unprocessed):.3f}", "1", "1"
    for config in CONFIGS:
        for mask in MASKS:
            settings = load_settings(config, {"mask": mask})
            real = estoi(kinect, kinect.enhanced(settings))
            clean = [[estoi(each, each.enhanced(settings)) for each in both] for both in talkers]
            spreads = (f"{kind.mean():.3f} ({kind.min():.3f})" for kind in np.transpose(clean))
            yield f"{config}, {mask}", f"{real:.3f}", *spreads


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds scenes/, data/arrays/ and data/speech/")
    parser.add_argument("--quick", action="store_true", help="three seconds of one scene")
    arguments = parser.parse_args()
    scenes = load_scenes(arguments.data / "scenes")
    kinect = load_kinect(arguments.data / "data" / "arrays")
    files = sorted(arguments.data.glob("data/speech/*.flac"))[::2]
    if not files:
        parser.error(f"{arguments.data} has no clean speech: put FLAC files in data/speech")
    talkers = [clean_scenes(path, 3 if arguments.quick else 6) for path in files]
    if arguments.quick:
        talkers = talkers[:1]
        first, n = scenes[0], 3 * scenes[0].sample_rate
        scenes = [Scene("", first.mixture[:n], first.target[:n], first.sample_rate, first.nodes)]

    print_table(("gain", *HEADER), gain_rows(scenes))
    print_table(
        ("cost", "CPU s per s", "of DeepFilterNet3"),
        cost_rows(*((1, 1) if arguments.quick else (4, 5))),
    )
    print_table(
        ("ESTOI", "Kinect recording", "clean, one microphone", "clean, four alike"),
        harm_rows(kinect, talkers),
    )


if __name__ == "__main__":
    main()
