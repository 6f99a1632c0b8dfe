"""Intrusive quality metrics. Signals are (samples,) and time-aligned."""

import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import soxr
from numpy.typing import NDArray

Signal = NDArray[np.floating]

_FLOOR = 1e-12  # of a ratio of energies, so that no figure passes 120 dB
_PESQ_RATE = 16_000
# PESQ's code has room for 50 utterances only, and ESTOI's memory grows with the length.
_PIECE_S = 20
_SHORTEST_S = 0.5


class Score(NamedTuple):
    """A field is None where it cannot be measured: too little speech, or no `pesq` package."""

    si_sdr_db: float | None
    estoi: float | None
    pesq: float | None


def score(estimate: Signal, target: Signal, sample_rate: int, *, with_pesq: bool = True) -> Score:
    """SI-SDR, ESTOI and wide-band PESQ. Past 20 s the last two are means over pieces."""
    if not np.any(target):
        return Score(None, None, None)
    pesq = with_pesq and has_pesq()
    return Score(
        si_sdr_db(estimate, target),
        _over_pieces(_estoi, estimate, target, sample_rate),
        _over_pieces(_pesq, estimate, target, sample_rate) if pesq else None,
    )


def has_pesq() -> bool:
    return find_spec("pesq") is not None


def si_sdr_db(estimate: Signal, target: Signal) -> float:
    """Scale-invariant signal-to-distortion ratio."""
    estimate, target = estimate.astype(float), target.astype(float)
    part = target * (estimate @ target) / max(energy(target), 1e-300)
    return ratio_db(energy(part), energy(estimate - part))


def energy(signal: Signal) -> float:
    return float(np.sum(np.square(signal, dtype=float)))


def ratio_db(upper: float, lower: float) -> float:
    """The ratio of two energies in dB, within ±120. Zero over zero gives -120."""
    ratio = upper / max(lower, _FLOOR * upper, 1e-300)
    return float(10 * np.log10(max(ratio, _FLOOR)))


def _over_pieces(
    metric: Callable[[Signal, Signal, int], float | None],
    estimate: Signal,
    target: Signal,
    sample_rate: int,
) -> float | None:
    if len(target) < _SHORTEST_S * sample_rate:
        return None
    count = -(-len(target) // (_PIECE_S * sample_rate))
    audible = 1e-3 * energy(target) / count
    pieces = zip(np.array_split(estimate, count), np.array_split(target, count), strict=True)
    values = [
        metric(heard, clean, sample_rate) for heard, clean in pieces if energy(clean) > audible
    ]
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _estoi(estimate: Signal, target: Signal, sample_rate: int) -> float | None:
    from pystoi import stoi

    # With too few frames of speech, pystoi warns and returns a made-up value.
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Not enough STFT frames")
        try:
            return float(stoi(target, estimate, sample_rate, extended=True))
        except RuntimeWarning:
            return None


def _pesq(estimate: Signal, target: Signal, sample_rate: int) -> float | None:
    from pesq import PesqError, pesq

    if not np.any(estimate):
        return None
    pair = [soxr.resample(signal, sample_rate, _PESQ_RATE) for signal in (target, estimate)]
    try:
        return float(pesq(_PESQ_RATE, *pair, "wb"))
    except (PesqError, ValueError):
        return None
