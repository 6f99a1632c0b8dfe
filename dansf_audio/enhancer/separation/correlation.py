"""Cross-correlations between a node's inputs, in windows of a quarter of a second.

This is GCC-PHAT (Knapp and Carter, 1976). A bin counts as far as it holds speech and is an onset,
in which the direct sound is ahead of the reflections. It counts less at frequencies where two
inputs agree all the time, which is what close microphones and machines make them do.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft
from scipy.signal import lfilter

from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real
from dansf_audio.enhancer.targets.cue import rate_per_hop

WINDOW_HOPS = 16
N_LAGS = 1024  # they span one frame, and the second half are the negative ones
N_BINS = 256  # up to 8 kHz
_FIRST_BIN = 6
_ONSET, _BEFORE_S = 2.0, 0.03  # an onset has this many times the mean power of this time before
_LEAST_VARIANCE = 2.0  # so that a window with next to no speech has a small correlation
_LEAST_EMPHASIS, _USUAL_QUANTILE = 0.01, 0.75
_LOW_BINS = slice(4, 20)  # 125 to 600 Hz


class Correlations(NamedTuple):
    """What the windows of a stretch of sound show. Pairs are in the order of `pairs`.

    values: (windows, pairs, lags) in standard deviations of what unrelated inputs would give
    speech: (windows,) about how many bins hold an onset of nothing but speech
    closeness: (pairs,) the coherence at low frequencies, which is near 0 beyond half a metre
    """

    values: Real
    speech: Real
    closeness: Real


def pairs(n_inputs: int) -> tuple[NDArray[np.intp], ...]:
    """The first and the second input of each pair."""
    return np.triu_indices(n_inputs, 1)


def analyse(samples: Real, framing: Framing) -> Complex:
    """(samples, inputs) to (frames, inputs, bins) up to 8 kHz. Frame t ends with hop t."""
    n_frames, n_bins = -(-len(samples) // framing.hop), min(N_BINS, framing.length // 2)
    padding = framing.length - framing.hop, n_frames * framing.hop - len(samples)
    spectra = np.empty((n_frames, samples.shape[1], n_bins), np.complex64)
    for row, signal in enumerate(samples.T):
        frames = np.lib.stride_tricks.sliding_window_view(np.pad(signal, padding), framing.length)
        spectra[:, row] = framing.spectra(frames[:: framing.hop] * framing.window)[:, :n_bins]
    return spectra


def correlate(spectra: Complex, presence: Real, framing: Framing) -> Correlations:
    """spectra: (frames, inputs, bins); presence: (frames, bands) the share of speech"""
    n_frames, n_inputs, n_bins = spectra.shape
    first, second = pairs(n_inputs)
    power = spectra.real**2 + spectra.imag**2 + TINY
    phases = spectra / np.sqrt(power)
    by_bin = np.ascontiguousarray(phases.T)
    n_heard = max(int(np.count_nonzero(spectra[:, :, _FIRST_BIN].any(axis=1))), 1)
    coherence = (by_bin @ by_bin.conj().mT)[:, first, second].T / n_heard
    emphasis = (1 - np.abs(coherence) ** 2) ** 2 + _LEAST_EMPHASIS
    emphasis /= np.quantile(emphasis, _USUAL_QUANTILE)  # in a dry room, all inputs always agree
    emphasis[:, :_FIRST_BIN] = 0

    rate = rate_per_hop(framing, _BEFORE_S)
    before = lfilter(*np.array([[0, rate], [1, rate - 1]], np.float32), power, axis=0)
    speech = presence @ framing.bands[:, :n_bins]
    weights = np.maximum(1 - _ONSET * before / power, 0) * speech[:, None] ** 2

    def pair_sums(values: NDArray[np.inexact]) -> NDArray[np.inexact]:
        """(frames, inputs, bins) to the sums of each pair's products, (windows, pairs, bins)."""
        values = np.pad(values, [(0, -n_frames % WINDOW_HOPS), (0, 0), (0, 0)])
        values = values.reshape(-1, WINDOW_HOPS, n_inputs, n_bins)
        sums = [
            (values[:, :, i] * values[:, :, k].conj()).sum(axis=1)
            for i, k in zip(first, second, strict=True)
        ]
        return np.stack(sums, axis=1)

    cross = pair_sums(phases * np.sqrt(weights)) * emphasis
    amount = (pair_sums(weights) * emphasis**2).sum(axis=2).mean(axis=1)
    scale = N_LAGS / 2 / np.sqrt(amount / 2 + _LEAST_VARIANCE)
    return Correlations(
        values=irfft(cross, N_LAGS) * scale[:, None, None],
        speech=amount,
        closeness=np.abs(coherence[:, _LOW_BINS].mean(axis=1)),
    )
