"""Recorded speech, noise and room responses, split so that validation shares none with training."""

import csv
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from scipy.ndimage import uniform_filter
from scipy.signal import istft, stft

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
# How often a folder's talkers are the target. A model keeps whatever its targets hold.
_TARGET_SHARES = {
    "clean-speech": 0.42,
    "speech": 0.28,
    "commonvoice": 0.2,
    "emodb": 0.055,
    "speechocean-children": 0.04,
    "audio-cmn": 0.005,
}
_OTHER_SHARE = 0.05
_HOME_RECORDINGS, _CLEANEST_HOME_FACTOR = ("commonvoice", "speechocean-children"), 0.3
_LOUDEST_FLOOR_DB, _FLOOR_GAIN = -35, 0.1


@dataclass(frozen=True)
class Corpus:
    """One signal per talker, per noise recording, and per measured response.

    weights: in proportion to how often each talker is chosen
    """

    talkers: list[Signal]
    noises: list[Signal]
    responses: list[Signal]
    weights: np.ndarray

    def choose_talkers(self, rng: Generator, count: int) -> list[int]:
        """Different talkers."""
        shares = self.weights / self.weights.sum()
        return rng.choice(len(shares), count, replace=False, p=shares).tolist()

    def speech(self, rng: Generator, talker: int, n: int) -> Signal:
        """The talker with another voice: a new speed, colour and course of loudness."""
        speed = log_uniform(rng, 0.86, 1.16) if rng.random() < 0.7 else 1.0
        signal = excerpt(rng, self.talkers[talker], n, speed)
        signal = coloured(rng, signal, rng.uniform(0, 3.5), rng.normal(0, 0.7))
        return unit(signal * wander(rng, n, 1.0, rng.uniform(0, 2)))

    def without(self, talkers: list[int]) -> "Corpus":
        others = [signal for k, signal in enumerate(self.talkers) if k not in talkers]
        return replace(self, talkers=others, weights=np.delete(self.weights, talkers))


def load_corpus(data: Path, cache: Path, *, validation: bool, cleanest: bool = False) -> Corpus:
    """Read the folder `training` of `data`. Decoded files are kept in the folder `cache`.

    cleanest: choose home recordings still less often, as for the end of a training run
    """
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
    talkers = [_read(path, root, cache, without_floor) for path in chosen[0]]
    return Corpus(
        talkers=talkers,
        noises=[_read(path, root, cache, unit) for path in chosen[1]],
        responses=[_read(path, root, cache, unit) for path in chosen[2]],
        weights=_talker_weights(chosen[0], talkers, cleanest),
    )


def speech_files(data: Path, *, validation: bool) -> list[Path]:
    """One file per talker."""
    root = data / "training"
    speech = [
        *sorted(root.glob("speech/*.flac")),
        *_dry_speech(root / "more-speech"),
        *sorted(root.glob("clean-speech/*.opus")),
    ]
    return [p for k, p in enumerate(speech) if (k % VALIDATION_TALKER_STRIDE == 0) == validation]


def without_floor(speech: Signal) -> Signal:
    """The speech at unit power, with the steady noise of its own recording 20 dB lower."""
    spectra = stft(unit(speech), nperseg=512, noverlap=384)[2]
    power = np.abs(spectra) ** 2
    totals = power.sum(axis=0)
    sounding = totals > 1e-9 * totals.mean()
    floor = power[:, sounding & (totals <= np.quantile(totals[sounding], 0.08))].mean(axis=1)
    # The quietest frames of a recording without pauses hold speech.
    floor *= min(1, 10 ** (_LOUDEST_FLOOR_DB / 10) * totals.mean() / floor.sum())
    smoothed = np.maximum(uniform_filter(power, (3, 5)), 1e-20)
    gain = np.maximum(1 - 2 * floor[:, None] / smoothed, _FLOOR_GAIN)
    return unit(istft(gain * spectra, nperseg=512, noverlap=384)[1][: len(speech)])


def _talker_weights(paths: list[Path], talkers: list[Signal], cleanest: bool) -> np.ndarray:
    """Each folder has its share. Within it, a longer recording is chosen more often."""
    folders = np.array([path.parent.name for path in paths])
    weights = np.sqrt([len(signal) for signal in talkers])
    for folder in set(folders):
        share = _TARGET_SHARES.get(folder, _OTHER_SHARE)
        if cleanest and folder in _HOME_RECORDINGS:
            share *= _CLEANEST_HOME_FACTOR
        weights[folders == folder] *= share / weights[folders == folder].sum()
    return weights


def _dry_speech(folder: Path) -> list[Path]:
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


def _read(path: Path, root: Path, cache: Path, prepare: Callable[[Signal], Signal]) -> Signal:
    kept = cache / ("-".join([prepare.__name__, *path.relative_to(root).parts]) + ".npy")
    if not kept.exists():
        samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
        mono = samples.mean(axis=1)
        mono = mono if rate == RATE else soxr.resample(mono, rate, RATE)
        np.save(cache / "partial.npy", prepare(mono))
        (cache / "partial.npy").replace(kept)
    return np.load(kept)
