"""Intrusive quality metrics. Signals are (samples,) and time-aligned."""

import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import soxr
from numpy.typing import ArrayLike, NDArray

from dansf_audio.errors import UserError
from dansf_audio.settings import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE

Signal = NDArray[np.floating]

_FLOOR = 1e-12  # of a ratio of energies, so that no figure passes 120 dB
_PESQ_RATE = 16_000
# PESQ's code has room for 50 utterances only, and ESTOI's memory grows with the length.
_PIECE_S = 20
_SHORTEST_S = 0.5
_FRAME_S = 0.1
_NEGLIGIBLE = 0.01  # of the speech's mean power


class Score(NamedTuple):
    """A field is None where it cannot be measured: too little speech, or no `pesq` package."""

    si_sdr_db: float | None
    estoi: float | None
    pesq: float | None


def score(
    estimate: ArrayLike, target: ArrayLike, sample_rate: int, *, with_pesq: bool = True
) -> Score:
    """SI-SDR, ESTOI and wide-band PESQ. Past 20 s the last two are means over pieces.

    estimate, target: (samples,)
    """
    estimate, target = np.asarray(estimate, float), np.asarray(target, float)
    if estimate.ndim != 1 or estimate.shape != target.shape:
        raise UserError(
            f"the estimate has shape {estimate.shape} and the target {target.shape}: "
            "give one channel of each, such as output[:, 0], with the same length"
        )
    if not (np.isfinite(estimate).all() and np.isfinite(target).all()):
        raise UserError("the estimate or the target has samples that are not numbers: mend them")
    if not MIN_SAMPLE_RATE <= sample_rate <= MAX_SAMPLE_RATE:
        raise UserError(
            f"the sample rate is {sample_rate}: give {MIN_SAMPLE_RATE} to {MAX_SAMPLE_RATE} Hz"
        )
    if not np.any(target):
        return Score(None, None, None)
    pesq = with_pesq and has_pesq()
    return Score(
        si_sdr_db(estimate, target),
        _over_pieces(_estoi, estimate, target, sample_rate),
        _over_pieces(_pesq, estimate, target, sample_rate) if pesq else None,
    )


def scored_samples(speech: Signal, aside: Signal, sample_rate: int) -> NDArray[np.bool_]:
    """(samples,): False in each 0.1 s in which `aside`, which is not to be scored, is heard."""
    frame = round(_FRAME_S * sample_rate)
    powers = np.square(np.pad(aside, (0, -len(aside) % frame)), dtype=float)
    is_quiet = powers.reshape(-1, frame).mean(axis=1) <= _NEGLIGIBLE * energy(speech) / len(speech)
    return np.repeat(is_quiet, frame)[: len(speech)]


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
