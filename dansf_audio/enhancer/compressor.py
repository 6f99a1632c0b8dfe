"""The filter that makes one of a node's messages."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.beamformer import Beamformer
from dansf_audio.enhancer.design import SpatialDesign
from dansf_audio.enhancer.fir import UNROLL, Taps
from dansf_audio.enhancer.hermitian import batched
from dansf_audio.enhancer.plan import Plan

K = dict(kind="anchor", metric="mixture", load=1e-3, power=0.0, adaptive=9, fast=0.0)


def H(a):
    return a.conj().swapaxes(-1, -2)


class Compressor:
    def __init__(self, plan: Plan, rows: NDArray[np.intp], width: int, *, pinned: bool) -> None:
        self._first = int(pinned)
        self._rows, self._width, self._step = rows, width, plan.settings.compressor_step
        lookahead = plan.compressor_lookahead
        self._design = None
        self._count = 0
        if len(rows) <= width or width == self._first or not self._step:
            values = np.zeros((width, len(rows), UNROLL), np.float32)
            values[:, :, -1] = np.eye(width, len(rows))
            self._plain = Taps(rows, values, 0)
        else:
            self._weights = np.zeros((width, len(rows), plan.framing.n_bins), np.complex64)
            self._weights[:] = np.eye(width, len(rows))[:, :, None]
            self._design = SpatialDesign(plan.framing, lookahead, rows, self._weights)

    @property
    def taps(self) -> Taps:
        return self._plain if self._design is None else self._design.taps

    def update(self, beamformer: Beamformer, live: NDArray[np.bool_]) -> None:
        if self._design is None:
            return
        rows = self._rows
        n = min(self._width, K["adaptive"])
        anchors = np.argsort(~live[rows], kind="stable")[: n]
        total = beamformer.statistics.total()[np.ix_(rows, rows)]
        metric = batched(total if K["metric"] == "total" else beamformer.statistics.mixture.matrix[np.ix_(rows, rows)]).astype(complex)
        if K["metric"] == "speech":
            P = (beamformer.images[:, rows] / (beamformer.values[:, None] + 1e-20)).transpose(2, 1, 0)
            lam = np.maximum(beamformer.values.T - 1, 1e-2)
            metric = (P * lam[:, None]) @ H(P) + 1e-3 * metric
        basis = beamformer.vectors[:n, rows].transpose(2, 1, 0).astype(complex)
        image = metric @ basis
        gram = H(basis) @ image
        gram = gram + np.eye(n) * (gram * K["load"] + 1e-20)
        old = self._weights[:n].transpose(2, 1, 0)
        aim = old if K["kind"] == "steady" else np.eye(len(rows))[:, anchors]
        wanted = basis @ np.linalg.solve(gram, H(image) @ aim)
        if K["power"]:
            pw = lambda w: np.einsum("fiq,fiq->fq", w.conj(), metric @ w).real + 1e-20
            wanted = wanted * ((pw(np.broadcast_to(aim, wanted.shape)) / pw(wanted)) ** (K["power"] / 2))[:, None]
        self._count += 1
        step = max(self._step, K["fast"] / (self._count + 1))
        moving = slice(self._first, n)
        self._weights[moving] += step * beamformer.statistics.trust() * (wanted.transpose(2, 1, 0)[moving] - self._weights[moving])
        self._design.follow(self._weights, total)
