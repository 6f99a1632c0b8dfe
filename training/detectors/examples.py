"""What a detector learns from."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft

from training.corpus import Corpus, load_corpus, read_cached
from training.shaping import Signal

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
    warnings = load_recorded_warnings(data, work)
    others = [x for x in corpus.noises if not any(np.array_equal(x, each) for each in warnings)]
    return replace(corpus, noises=others)


def load_recorded_warnings(data: Path, work: Path) -> list[Signal]:
    root = data / "training"
    paths = (root / "more-noise" / f"{name}.opus" for name in RECORDED_WARNINGS)
    return [read_cached(path, root, work / "corpus") for path in paths]


def spectrogram(signals: Signal, window: Signal) -> np.ndarray:
    """(..., samples) to (..., frames, bins). As in a stream, the first frame is half empty."""
    hop = len(window) // 2
    padded = np.pad(signals.astype(np.float32), [(0, 0)] * (signals.ndim - 1) + [(hop, 0)])
    return rfft(sliding_window_view(padded, len(window), axis=-1)[..., ::hop, :] * window)
