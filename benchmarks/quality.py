"""The quality on recorded scenes, and what each part of the method earns.

python -m benchmarks.quality DATA [TABLE ...] [--jobs 2]

DATA holds scenes/, and rooms, real, talkers and arrays in sets/. The real recordings have no
target, and are scored by DNSMOS, which needs `pip install speechmos librosa onnxruntime`.
"""

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.scenes import Audio, Scene, load_scenes, print_table
from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.masks.deepfilternet import Denoiser
from dansf_audio.enhancer.masks.interface import Estimate, Observation
from dansf_audio.enhancer.masks.neural import NeuralMask
from dansf_audio.io.configurations import load_settings

ORACLE, PEER = "oracle mask for the statistics", "DeepFilterNet3 on each reference microphone"
HEADER = ("SI-SDR dB", "ESTOI", "PESQ")
OPINIONS = {"overall": "ovrl_mos", "speech": "sig_mos", "background": "bak_mos"}
UNPROCESSED = {"keep_noise": 1}

Keys = dict[str, Any]


class Table(NamedTuple):
    """rows: each one's settings, beside the common `keys`; "config" names a configuration"""

    folder: str
    keys: Keys
    rows: dict[str, Keys]


CONFIGS: dict[str, Keys] = {name: {"config": name} for name in ("studio", "default", "hearing-aid")}
KEPT = {"dereverb": False}  # for targets that keep their reverberation
ONE, FROZEN = {"streams": 1}, {"compressor_step": 0}
TABLES = {
    "scenes": Table("scenes", KEPT, {**CONFIGS, PEER: {}}),
    "rooms": Table("sets/rooms", {}, {**CONFIGS, PEER: {}}),
    "real": Table("sets/real", {}, {**CONFIGS, PEER: {}, "unprocessed": UNPROCESSED}),
    "talkers": Table("sets/talkers", KEPT | {"target": "nearest"}, CONFIGS),
    "rival": Table("scenes", KEPT | {"target": "front"}, CONFIGS),
    "arrays": Table(
        "sets/arrays",
        KEPT,
        {
            "central": {"mode": "central"},
            "two streams": {},
            "one stream": ONE,
            "one stream, line": ONE | {"topology": "line"},
            "one stream, frozen compressors": ONE | FROZEN,
            "local": {"mode": "local"},
        },
    ),
    "links": Table("scenes", KEPT, {f"{kbps} kbit/s": {"link_kbps": kbps} for kbps in (64, 32)}),
    "losses": Table(
        "scenes",
        KEPT | {"config": "hearing-aid"},
        {
            "5% lost": {"link_loss": 0.05},
            "5% lost, in bursts of 40 ms": {"link_loss": 0.05, "link_burst_ms": 40},
            "3 ms late": {"link_delay_ms": 3},
            "local": {"mode": "local"},
        },
    ),
    "parts": Table(
        "scenes",
        KEPT,
        {
            "central": {"mode": "central"},
            "one stream": ONE,
            "two streams, frozen compressors": FROZEN,
            "local": {"mode": "local"},
            ORACLE: {},
            "no output gain": {"max_attenuation_db": 0},
            "LCMV": {"problem": "lcmv"},
            "outputs from the broadcast": {"outputs": "broadcast"},
            "classic mask": {"mask": "classic"},
            "DeepFilterNet3 as the mask": {"mask": "deepfilternet"},
        },
    ),
}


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
        spectra = framing.spectra(self._parts[:, :, end - framing.length : end] * framing.window)
        speech, noise = np.abs(spectra) ** 2 @ framing.pooling
        presence = speech / (speech + noise + np.float32(1e-20))
        return self._model.step(observations)._replace(presence=presence)


def opinion(samples: Audio, rate: int) -> NDArray[np.float64]:
    """DNSMOS P.835 of one signal, at a fixed level."""
    from speechmos import dnsmos

    found = dnsmos.run(np.clip(samples * 0.05 / (samples.std() + 1e-12), -1, 1), rate)
    return np.array([found[key] for key in OPINIONS.values()])


def measure(name: str, keys: Keys, scene: Scene) -> NDArray[np.float64]:
    if name == PEER:
        references = scene.unprocessed.T[: scene.n_scored]
        output = np.stack([Denoiser(scene.sample_rate).whole(each) for each in references], 1)
    else:
        keys = dict(keys)
        settings = load_settings(keys.pop("config", "default"), keys)
        output = scene.enhanced(settings, partial(OracleMask, scene) if name == ORACLE else None)
    return opinion(output[:, 0], scene.sample_rate) if scene.target is None else scene.gain(output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "tables", nargs="*", default=list(TABLES), metavar="TABLE", help=", ".join(TABLES)
    )
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--each", action="store_true", help="add each scene's first figure")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for title in arguments.tables:
            folder, common, rows = TABLES[title]
            scenes = load_scenes(
                arguments.data / folder, rival=title == "rival", all_nodes=title == "talkers"
            )
            known = scenes[0].target is not None
            lines = []
            for name, keys in rows.items():
                figures = np.array(list(pool.map(partial(measure, name, common | keys), scenes)))
                means = map(
                    format, figures.mean(axis=0), (".1f", ".3f", ".2f") if known else [".2f"] * 3
                )
                lines.append(
                    [name, *means, *(f"{value:.2f}" for value in figures[:, 0] if arguments.each)]
                )
            names = [scene.name for scene in scenes if arguments.each]
            print_table([title, *(HEADER if known else OPINIONS), *names], lines)


if __name__ == "__main__":
    main()
