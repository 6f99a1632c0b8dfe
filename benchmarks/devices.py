"""`--target nearest` with the faults of real devices, in random rooms.

python -m benchmarks.devices DATA CACHE [--rooms 12] [--config studio]

DATA holds training/, whose validation part gives the voices, and CACHE keeps them decoded. Two to
four people sit round a table with a microphone each. In every fourth room they all talk at once.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.scenes import Audio, Scene, print_table
from dansf_audio.io.configurations import load_settings
from training.corpus import Corpus, load_corpus
from training.device_faults import FAULTS
from training.rooms import draw_stage
from training.shaping import RATE
from training.tables import Table, Take, record


def make_take(corpus: Corpus, room: int) -> Take:
    rng = np.random.default_rng(room)
    while True:
        stage = draw_stage(rng, "table", rng.uniform(0.2, 0.7))
        if len(stage.receivers) == len(stage.seats) == len(stage.microphones) <= 4:
            break
    talk = "together" if room % 4 == 3 else "turns"
    table = Table(talk=talk, measured=room % 3 == 2, motion="sways" if room % 5 == 4 else "still")
    return record(rng, corpus, stage, table)


def figures(take: Take, output: Audio) -> tuple[float, float]:
    """The mean gain in SI-SDR, and the level of the 2 s of own speech that lose most, in dB."""

    def si_sdr_db(heard: np.ndarray) -> np.ndarray:
        scales = (heard * take.target).sum(axis=1) / (take.target**2).sum(axis=1)
        wanted = scales[:, None] * take.target
        return 10 * np.log10((wanted**2).sum(axis=1) / ((heard - wanted) ** 2).sum(axis=1) + 1e-6)

    def in_pieces(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), -1, 2 * RATE).sum(axis=2)

    kept, whole = in_pieces(output.T * take.target), in_pieces(take.target**2)
    spoken = whole > 0.2 * whole.max(axis=1, keepdims=True)
    worst_db = 20 * np.log10(np.abs(kept[spoken] / whole[spoken]).min() + 1e-5)
    return float(np.mean(si_sdr_db(output.T) - si_sdr_db(take.mixture))), float(worst_db)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cache", type=Path)
    parser.add_argument("--rooms", type=int, default=12)
    parser.add_argument("--config", default="default")
    arguments = parser.parse_args()
    corpus = load_corpus(arguments.data, arguments.cache, validation=True)
    takes = [make_take(corpus, room) for room in range(arguments.rooms)]
    settings = load_settings(arguments.config, {"target": "nearest", "dereverb": False})

    def row(name: str) -> list[str]:
        found = []
        for room, clean in enumerate(takes):
            take = FAULTS[name](np.random.default_rng([room, 1]), clean)
            nodes = [[k] for k in range(len(take.mixture))]
            scene = Scene(name, take.mixture.T, None, RATE, nodes)
            found.append(figures(take, scene.enhanced(settings)))
        gains_db, worst_db = np.transpose(found)
        return [name, *(f"{x:.1f}" for x in (gains_db.mean(), worst_db.mean(), worst_db.min()))]

    print_table(["fault", "SI-SDR dB", "worst 2 s: mean dB", "least dB"], map(row, FAULTS))


if __name__ == "__main__":
    main()
