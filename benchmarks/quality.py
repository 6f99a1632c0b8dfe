"""What each part of the method earns, on recorded scenes.

python -m benchmarks.quality SCENES [--jobs 2] [--quick]
"""

import argparse
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from benchmarks.scenes import SCORED_NODES, Scene, load_scenes, print_table
from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.masks.deepfilternet import Denoiser
from dansf_audio.enhancer.masks.interface import Estimate, Observation
from dansf_audio.enhancer.masks.neural import NeuralMask
from dansf_audio.io.configurations import load_settings

ORACLE, PEER = "oracle mask for the statistics", "DeepFilterNet3 on each reference microphone"
METHODS: dict[str, dict[str, Any]] = {
    "central": {"mode": "central"},
    "DANSF, two streams": {},
    "DANSF, two streams, line": {"topology": "line"},
    "DANSF, one stream": {"streams": 1},
    "frozen compressors, two streams": {"compressor_step": 0},
    "frozen compressors, one stream": {"compressor_step": 0, "streams": 1},
    "local": {"mode": "local"},
    ORACLE: {},
    "no output gain": {"max_attenuation_db": 0},
    "LCMV": {"problem": "lcmv"},
    "classic mask": {"mask": "classic"},
    "outputs from the broadcast": {"outputs": "broadcast"},
    PEER: {},
}
LOW_DELAY_METHODS = [name for name in METHODS if name not in ("outputs from the broadcast", PEER)]
FRONT = {"target front": {"target": "front"}, "target speech": {}, PEER: {}}
HEADER = ("ESTOI", "SI-SDR dB", "PESQ")

Gains = NDArray[np.float64]  # (scenes, 3), as `Scene.gain` gives them


class OracleMask:
    """Presence comes from the clean target. The output gain is still the model's."""

    presence_lag = 0

    def __init__(self, scene: Scene, framing: Framing, n_nodes: int) -> None:
        self._framing, self._model = framing, NeuralMask(framing, n_nodes)
        self._margin = scene.sample_rate
        parts = np.stack([scene.target.T, (scene.unprocessed - scene.target).T])
        self._parts = np.pad(parts, ((0, 0), (0, 0), (self._margin, self._margin)))

    def step(self, observations: Sequence[Observation]) -> Estimate:
        framing, end = self._framing, observations[0].end + self._margin
        spectra = rfft(self._parts[:, :, end - framing.length : end] * framing.window)
        speech, noise = np.abs(spectra) ** 2 @ framing.pooling
        presence = speech / (speech + noise + np.float32(1e-20))
        return self._model.step(observations)._replace(presence=presence)


def measure(config: str, name: str, changes: dict[str, Any], scene: Scene) -> NDArray[np.float64]:
    if name == PEER:
        ears = scene.unprocessed.T[:SCORED_NODES]
        return scene.gain(np.stack([Denoiser(scene.sample_rate).whole(ear) for ear in ears], 1))
    mask = partial(OracleMask, scene) if name == ORACLE else None
    return scene.gain(scene.enhanced(load_settings(config, changes), mask))


def cells(gain: NDArray[np.float64]) -> tuple[str, str, str]:
    si_sdr, estoi, pesq = gain
    return f"{estoi:.3f}", f"{si_sdr:.1f}", f"{pesq:.2f}"


def report(config: str, scenes: list[Scene], gains: dict[str, Gains]) -> None:
    estoi = {name: values[:, 1].mean() for name, values in gains.items()}
    print_table(
        (config, *HEADER, "of central's ESTOI"),
        (
            (name, *cells(values.mean(axis=0)), f"{estoi[name] / estoi['central']:.1%}")
            for name, values in gains.items()
        ),
    )
    frozen = estoi["frozen compressors, one stream"]
    closed = (estoi["DANSF, one stream"] - frozen) / (estoi["central"] - frozen)
    print(f"\nWith one stream, the updates close {closed:.0%} of the way from frozen to central.")
    larger = [len(scene.nodes) > 2 for scene in scenes]
    if any(larger):
        line, central = (
            gains[name][larger, 1].sum() for name in ("DANSF, two streams, line", "central")
        )
        print(
            f"On the scenes of more than two nodes, a line reaches {line / central:.1%} of central."
        )
    by_scene = zip(scenes, gains["DANSF, two streams"], strict=True)
    print_table(("scene", *HEADER), ((scene.name, *cells(gain)) for scene, gain in by_scene))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path, help="holds a folder per scene")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="one scene only")
    arguments = parser.parse_args()
    scenes = load_scenes(arguments.scenes)[: 1 if arguments.quick else None]
    rivals = load_scenes(arguments.scenes, rival=True)[: 1 if arguments.quick else None]

    with ProcessPoolExecutor(arguments.jobs) as pool:

        def run(config: str, name: str, changes: dict[str, Any], chosen: list[Scene]) -> Gains:
            return np.array(list(pool.map(partial(measure, config, name, changes), chosen)))

        def front_rows() -> Iterator[tuple[str, ...]]:
            for name, changes in FRONT.items():
                for config in ["default", "hearing-aid"] if changes else ["default"]:
                    label = f"{name}, {config}" if changes else name
                    yield label, *cells(run(config, name, changes, rivals).mean(axis=0))

        for config, names in (("default", list(METHODS)), ("hearing-aid", LOW_DELAY_METHODS)):
            report(
                config, scenes, {name: run(config, name, METHODS[name], scenes) for name in names}
            )
        if rivals:
            print_table(("with a rival talker", *HEADER), front_rows())


if __name__ == "__main__":
    main()
