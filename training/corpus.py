"""Recorded speech, noise and room responses, split so that validation shares none with training."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from dansf_audio.errors import UserError
from training.shaping import RATE, Signal, coloured, excerpt, log_uniform, unit, wander

VALIDATION_TALKER_STRIDE, VALIDATION_RESPONSE_STRIDE = 12, 5
VALIDATION_NOISES = (
    "boat",
    "stream",
    "music-sugar",
    "buses",
    "harbour",
    "pencil",
    "server2",
    "16-",
)
# A target must be clean and dry: speech over its noise floor, and its fall within 80 ms, in dB.
_LEAST_DYNAMICS_DB, _LEAST_FALL_DB = 41, 22
_LEAST_CHILD_FALL_DB = 21  # few of the children were recorded in drier rooms
_LEAST_BANDWIDTH_HZ = 6500


@dataclass(frozen=True)
class Corpus:
    """One signal per talker, per noise recording, and per measured response."""

    talkers: list[Signal]
    noises: list[Signal]
    responses: list[Signal]

    def choose_talkers(self, rng: Generator, count: int) -> list[int]:
        """Different talkers. One with a longer recording is chosen more often."""
        weights = np.sqrt([len(signal) for signal in self.talkers])
        return rng.choice(len(weights), count, replace=False, p=weights / weights.sum()).tolist()

    def speech(self, rng: Generator, talker: int, n: int) -> Signal:
        """The talker with another voice: a new speed, colour and course of loudness."""
        speed = log_uniform(rng, 0.86, 1.16) if rng.random() < 0.7 else 1.0
        signal = excerpt(rng, self.talkers[talker], n, speed)
        signal = coloured(rng, signal, rng.uniform(0, 3.5), rng.normal(0, 0.7))
        return unit(signal * wander(rng, n, 1.0, rng.uniform(0, 2)))

    def without(self, talkers: list[int]) -> "Corpus":
        return replace(self, talkers=[s for k, s in enumerate(self.talkers) if k not in talkers])


def load_corpus(data: Path, cache: Path, *, validation: bool) -> Corpus:
    """Read the folder `training` of `data`. Decoded files are kept in the folder `cache`."""
    root = data / "training"
    noises = sorted([*root.glob("noise/*.flac"), *root.glob("more-noise/*/*.opus")])
    responses = sorted(root.glob("responses/*.wav"))
    chosen = (
        speech_files(data, validation=validation),
        [p for p in noises if p.stem.startswith(VALIDATION_NOISES) == validation],
        [p for k, p in enumerate(responses) if (k % VALIDATION_RESPONSE_STRIDE == 4) == validation],
    )
    if len(chosen[0]) < 3 or not all(chosen):
        raise UserError(f"{root} has too little speech, noise or responses: see docs/model.md")
    cache.mkdir(parents=True, exist_ok=True)
    return Corpus(*([_read(path, root, cache) for path in paths] for paths in chosen))


def speech_files(data: Path, *, validation: bool) -> list[Path]:
    """One file per talker."""
    root = data / "training"
    speech = [*sorted(root.glob("speech/*.flac")), *_clean_speech(root / "more-speech")]
    return [p for k, p in enumerate(speech) if (k % VALIDATION_TALKER_STRIDE == 0) == validation]


def _clean_speech(folder: Path) -> list[Path]:
    if not (folder / "index.tsv").exists():
        return []
    with (folder / "index.tsv").open(encoding="utf-8", newline="") as file:
        return [
            folder / row["file"]
            for row in csv.DictReader(file, delimiter="\t")
            if float(row["speech_over_floor_db"]) >= _LEAST_DYNAMICS_DB
            and float(row["bandwidth_hz"]) >= _LEAST_BANDWIDTH_HZ
            and float(row["fall_in_80ms_db"])
            >= (_LEAST_CHILD_FALL_DB if "children" in row["file"] else _LEAST_FALL_DB)
        ]


def _read(path: Path, root: Path, cache: Path) -> Signal:
    kept = cache / ("-".join(path.relative_to(root).parts) + ".npy")
    if not kept.exists():
        samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
        mono = samples.mean(axis=1)
        np.save(
            cache / "partial.npy", unit(mono if rate == RATE else soxr.resample(mono, rate, RATE))
        )
        (cache / "partial.npy").replace(kept)
    return np.load(kept)
