"""The recorded speech and noise, split so that validation shares no talker or noise."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from dansf_audio.errors import UserError
from training.shaping import RATE, Signal, coloured, excerpt, log_uniform, unit, wander

VALIDATION_TALKER_STRIDE = 12
VALIDATION_NOISES = ("boat", "stream", "music-sugar")


@dataclass(frozen=True)
class Corpus:
    """One signal per talker, and one per noise recording."""

    talkers: list[Signal]
    noises: list[Signal]

    def speech(self, rng: Generator, talker: int, n: int) -> Signal:
        """The talker with another voice: a new speed, colour and course of loudness."""
        speed = log_uniform(rng, 0.84, 1.19) if rng.random() < 0.85 else 1.0
        signal = excerpt(rng, self.talkers[talker], n, speed)
        signal = coloured(rng, signal, rng.uniform(0, 4), rng.normal(0, 0.7))
        return unit(signal * wander(rng, n, 1.0, rng.uniform(0, 2)))

    def without(self, talkers: list[int]) -> "Corpus":
        return Corpus([s for k, s in enumerate(self.talkers) if k not in talkers], self.noises)


def load_corpus(data: Path, *, validation: bool) -> Corpus:
    """data: holds training/speech/TALKER-*.flac and training/noise/*.flac."""
    by_talker: dict[str, list[Path]] = {}
    for path in sorted(data.glob("training/speech/*.flac")):
        by_talker.setdefault(path.stem.split("-")[0], []).append(path)
    talkers = [
        np.concatenate([_read(path) for path in paths])
        for index, paths in enumerate(by_talker.values())
        if (index % VALIDATION_TALKER_STRIDE == 0) == validation
    ]
    noises = [
        _read(path)
        for path in sorted(data.glob("training/noise/*.flac"))
        if path.stem.startswith(VALIDATION_NOISES) == validation
    ]
    if len(talkers) < 3 or not noises:
        raise UserError(f"{data} has too little in training/speech or training/noise: see the docs")
    return Corpus(talkers, noises)


def _read(path: Path) -> Signal:
    samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    mono = samples.mean(axis=1)
    return unit(mono if rate == RATE else soxr.resample(mono, rate, RATE))
