"""How much of each band comes from the wanted talker.

In a room, one bin's phases say little of a direction, but a whole frame's onsets do. So the frame's
direction steers two models, of the wanted talker and of all else, which learn how each really
reaches all of the node's inputs, reflections included. Their likelihood ratio then judges each
band. The models are complex angular central Gaussians: they describe directions, not levels.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.covariance import RunningCovariance
from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.dsp.hermitian import TINY, cholesky, inner, power, whiten
from dansf_audio.enhancer.targets.selection import ArrivalDelays

_LOWEST_HZ, _HIGHEST_HZ = 250, 7000
_MEMORY_S = 4.0
_LOADING, _EARLY_LOADING = 3e-4, 0.1
_REFRESH_S = 0.064
_MOST_LOG_RATIO = 3.0
_QUIET = 0.01  # of a bin's mean power: fainter frames count for less
_ONSET = 4.0  # times the power just before: weaker rises count for less

# Time constants, then weights in the log odds, fitted on simulated rooms with a rival talker.
_MEAN_S, _BEFORE_S, _QUICK_S, _SLOW_S, _RATIO_S = 1.6, 0.013, 0.023, 0.072, 0.031
_LEARN_DIRECTION, _LEARN_RATIO = 60.0, 1.0
_JUDGE_DIRECTION, _JUDGE_RATIO, _JUDGE_NEW_RATIO = 22.0, 3.5, 0.55
_PRIOR = -0.8


def steering(delays_s: NDArray[np.float64], framing: Framing) -> NDArray[np.complex64]:
    """(..., inputs) to (..., inputs, bins)."""
    return np.exp(-2j * np.pi * delays_s[..., None] * framing.frequencies).astype(np.complex64)


def wanted_presence(
    presence: NDArray[np.float32], odds: NDArray[np.float32]
) -> NDArray[np.float32]:
    """A mask's presence, which is of any speech, for the wanted talker alone."""
    return _overruled(presence, odds, 1.0) * expit(odds)


def wanted_gains(
    gain: NDArray[np.float32], restore: NDArray[np.float32] | None, odds: NDArray[np.float32]
) -> tuple[NDArray[np.float32], NDArray[np.float32] | None]:
    """The same for its gains.

    In doubt it leaves the fused signal as it is, and restores nothing.
    """
    gain = _overruled(gain, odds, 0.75) * np.sqrt(expit(odds + 1))
    return gain, None if restore is None else restore * expit(odds) ** 2


def _overruled(
    values: NDArray[np.float32], odds: NDArray[np.float32], most: float
) -> NDArray[np.float32]:
    """Of two voices, a mask may take the wanted one for babble. A sure direction outweighs that."""
    return values + most * (1 - values) * expit(odds - 1)


def _blur(width: float) -> NDArray[np.float32]:
    bands = np.arange(N_BANDS)
    weights = np.exp(-0.5 * ((bands[:, None] - bands) / width) ** 2)
    return (weights / weights.sum(axis=0)).astype(np.float32)


class DirectionCue:
    def __init__(self, delays: ArrivalDelays, n_inputs: int, framing: Framing) -> None:
        self._rows, self._n_wanted, self._framing = delays.rows, len(delays.wanted_s), framing
        hertz = framing.frequencies[framing.frequencies < _HIGHEST_HZ]
        candidates = steering(np.vstack([delays.wanted_s, delays.others_s]), framing)
        self._candidates = candidates[:, :, : len(hertz)].copy()
        self._emphasis = (0.175 * (hertz > _LOWEST_HZ) / np.sqrt(hertz + 500)).astype(np.float32)
        self._hop_s = hop_s = framing.hop / framing.sample_rate
        self._keep = math.exp(-hop_s / _MEMORY_S)
        self._models = [RunningCovariance(n_inputs, framing.n_bins) for _ in range(2)]
        self._narrow, self._wide = _blur(1), _blur(8) @ framing.bands
        self._mean, self._before = np.zeros((2, framing.n_bins), np.float32)
        self._ratio = np.zeros(N_BANDS, np.float32)
        self._quick = self._slow = 0.0
        self._hops = 0

    def step(self, spectra: NDArray[np.complex64], n_live: int) -> NDArray[np.float32]:
        """(inputs, bins) to the log odds, (bands,), that the wanted talker is the stronger."""
        if self._hops % round(_REFRESH_S / self._hop_s) == 0:
            self._refresh()
        self._hops += 1
        known = spectra[self._rows]
        level = inner(known, known).real + TINY
        self._mean += max(self._rate(_MEAN_S), 1 / self._hops) * (level - self._mean)
        active = level / (level + _QUIET * self._mean)
        rising = active / (level + _ONSET * self._before)
        self._before += self._rate(_BEFORE_S) * (level - self._before)
        beams = _beam_powers(
            self._candidates, known, rising[: len(self._emphasis)] * self._emphasis
        )
        lead = (beams[: self._n_wanted].max() - beams[self._n_wanted :].max()) / (len(known) - 1)
        self._quick += self._rate(_QUICK_S) * (lead - self._quick)
        self._slow += self._rate(_SLOW_S) * (lead - self._slow)

        unit = spectra / np.sqrt(inner(spectra, spectra).real + TINY)
        white = [whiten(factor, unit) for factor in self._factors]
        wanted, other = (np.log(inner(each, each).real + TINY) for each in white)
        ratio = np.clip(self._offset + n_live * (other - wanted), -_MOST_LOG_RATIO, _MOST_LOG_RATIO)
        ratio = (ratio * active) @ self._framing.pooling
        share = expit(_LEARN_DIRECTION * self._quick + _LEARN_RATIO * ratio @ self._wide)
        self._models[0].add(unit, active * share, self._keep)
        self._models[1].add(unit, active * (1 - share), self._keep)

        ratio = ratio @ self._narrow
        self._ratio += self._rate(_RATIO_S) * (ratio - self._ratio)
        odds = _JUDGE_DIRECTION * self._slow + _JUDGE_RATIO * self._ratio + _JUDGE_NEW_RATIO * ratio
        return odds + _PRIOR

    def _rate(self, time_s: float) -> float:
        return 1 - math.exp(-self._hop_s / time_s)

    def _refresh(self) -> None:
        loading = _LOADING + _EARLY_LOADING * np.maximum(*(m.scarcity() for m in self._models))
        self._factors = [cholesky(model.matrix, loading) for model in self._models]
        first, second = (np.einsum("iif->if", factor).real for factor in self._factors)
        self._offset = 2 * np.log(first / second).sum(axis=0)  # from the two determinants


@kernel
def _beam_powers(candidates: np.ndarray, spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each candidate's delay-and-sum power, weighted over the first bins."""
    out = np.zeros(len(candidates), np.float32)
    heard = np.ascontiguousarray(spectra[:, : len(weights)])
    for index in range(len(candidates)):
        beam = inner(candidates[index], heard)
        for f in range(len(weights)):
            out[index] += weights[f] * power(beam[f])
    return out
