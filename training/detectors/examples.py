"""What a detector learns from."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft

from training.corpus import Corpus, load_corpus
from training.shaping import RATE, Signal, unit

# Recordings that hold warning sounds. No detector learns from them, so they can test it.
RECORDED_WARNINGS = ("cc-sounds/alarms", "redeclipse/firealarm", "opensfx/trains")


class Example(NamedTuple):
    """One scene.

    features: (frames, bands, features)
    miss_cost, false_alarm_cost: (frames, bands), or (frames, 1) for one decision per frame
    """

    features: Signal
    miss_cost: Signal
    false_alarm_cost: Signal


def load_sounds(data: Path, work: Path, *, validation: bool) -> Corpus:
    """The corpus, without the noises that are warnings."""
    corpus = load_corpus(data, work / "corpus", validation=validation)
    warnings = load_recorded_warnings(data)
    others = [
        noise
        for noise in corpus.noises
        if not any(len(noise) == len(each) and np.allclose(noise, each) for each in warnings)
    ]
    return replace(corpus, noises=others)


def load_recorded_warnings(data: Path) -> list[Signal]:
    return [read_noise(data / f"training/more-noise/{name}.opus") for name in RECORDED_WARNINGS]


def read_noise(path: Path) -> Signal:
    samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return unit(soxr.resample(samples.mean(axis=1), rate, RATE))


def spectrogram(signals: Signal, window: Signal) -> np.ndarray:
    """(..., samples) to (..., frames, bins). As in a stream, the first frame is half empty."""
    hop = len(window) // 2
    padded = np.pad(signals.astype(np.float32), [(0, 0)] * (signals.ndim - 1) + [(hop, 0)])
    return rfft(sliding_window_view(padded, len(window), axis=-1)[..., ::hop, :] * window)
