"""How much of each band comes from the wanted talker's direction."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.framing import Framing
from dansf_audio.enhancer.hermitian import TINY, cholesky, inner, whiten
from dansf_audio.enhancer.mask import Observation
from dansf_audio.enhancer.statistics import RunningCovariance
from dansf_audio.enhancer.wishes import Aim

K = dict(load=0.03, mem=2.0, norm=0.0, smooth=0.0, mid=0.6, slope=10.0, wide=0.0, fused=0.0, post=0.0, pfused=0.0, fs=1.0, pmid=0.4, flat=0.0)


def steering(delays_s: NDArray[np.float64], framing: Framing) -> NDArray[np.complex64]:
    """(inputs, bins)"""
    return np.exp(-2j * np.pi * delays_s[:, None] * framing.frequencies).astype(np.complex64)


class DirectionCue:
    def __init__(self, aim: Aim, framing: Framing) -> None:
        self._rows, self._framing = aim.rows, framing
        self._steering = steering(aim.delays_s, framing)
        self._covariance = RunningCovariance(len(aim.rows), framing.n_bins, np.exp(-framing.hop / framing.sample_rate / K["mem"]))
        self._state = np.zeros((4, 80), np.float32)
        i = np.arange(80)
        self._blur = np.exp(-0.5 * ((i[:, None] - i) / K["fs"]) ** 2).astype("f4")
        self._blur /= self._blur.sum(0)

    def step(self, spectra: NDArray[np.complex64], seen: Observation):
        known = spectra[self._rows]
        level = inner(known, known).real + TINY
        self._covariance.add(known * level ** np.float32(-K["norm"] / 2), np.ones_like(level))
        factor = cholesky(self._covariance.matrix, np.full_like(level, K["load"]))
        heard, wanted = whiten(factor, known), whiten(factor, self._steering)
        along = np.abs(inner(wanted, heard)) ** 2 / (inner(wanted, wanted).real + TINY)
        now = np.array([along, inner(heard, heard).real, np.abs(seen.fused) ** 2, np.abs(seen.reference) ** 2]) @ self._framing.pooling
        self._state = K["smooth"] * self._state + now @ self._blur
        a, b, c, d = self._state
        n = len(known)
        match = (a / (b + TINY) - 1 / n) / (1 - 1 / n) * 0.5 + 0.5
        match = match + K["wide"] * (match[8:64].mean() - 0.5)
        kept = np.log(np.clip(c / (d + TINY), 1e-2, 1))
        odds = K["slope"] * (match - K["mid"]) + K["fused"] * (kept + 1)
        share = 1 / (1 + np.exp(-odds))
        post = 1 / (1 + np.exp(-K["slope"] * (match - K["pmid"]) - K["fused"] * (kept + 1)))
        return share.astype("f4"), (post ** K["post"] * np.exp(K["pfused"] * np.minimum(kept + 0.7, 0))).astype("f4")
