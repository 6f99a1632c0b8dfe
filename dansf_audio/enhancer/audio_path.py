"""A node's audio half: three FIR stages, and nothing that adapts."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.fir import FadingFilter, Taps
from dansf_audio.dsp.history import History
from dansf_audio.dsp.limiter import Limiter
from dansf_audio.enhancer.broadcast import Mix, Synthesis
from dansf_audio.enhancer.plan import Plan

DC_CORNER_HZ = 2.0
HISTORY_S = 1.0
# Samples outside this range are no sound. They would overflow, or slow the arithmetic down.
QUIETEST, LOUDEST = 1e-10, 1e10

Route = tuple[int, ...]  # the neighbours whose streams a message includes


class Filters(NamedTuple):
    """All of a node's coefficients. The control path swaps in a whole new set."""

    compressors: Mapping[Route, Taps]
    fusion: Taps
    gain: Taps  # on the fused signal, and on what the fusion removed from the reference
    reference: int
    mix: Mix | None = None  # takes the place of `fusion` and `gain` if outputs are broadcast


class AudioPath:
    """For each block: `hear` it, `send` and `receive` in the routes' order, then `output`.

    A block is at most one analysis frame long.
    """

    def __init__(self, plan: Plan, index: int, filters: Filters) -> None:
        self._plan, self._index, self._filters = plan, index, filters
        self._rows = plan.rows(index)
        self._columns = np.array(plan.layout.nodes[index])
        framing = plan.framing
        n_rows = sum(map(len, self._rows.values()))
        self.inputs = History(n_rows, round(HISTORY_S * framing.sample_rate) + plan.lookahead)
        self._fused = History(2, 2 * framing.length)
        self._compressors: dict[Route, FadingFilter] = {}
        self._fusion = FadingFilter(filters.fusion, framing.hop)
        self._gain = FadingFilter(filters.gain, framing.hop)
        self._offsets = np.zeros(len(self._columns))
        self._leak = 2 * np.pi * DC_CORNER_HZ / framing.sample_rate
        self._sent: dict[Route, NDArray[np.float32]] = {}
        self._start = self._n = 0
        self.synthesis = Synthesis(plan, self.inputs)
        self.limiter: Limiter | None = None
        self.clock = 0  # samples that have been through all three stages

    def hear(self, block: NDArray[np.float32], filters: Filters) -> None:
        """block: (samples, channels), contiguous; only this node's columns are read."""
        self._start, self._n, self._filters = self.clock, len(block), filters
        self._sent.clear()
        own = _condition(block, self._columns, self._offsets, self._start, self._leak)
        self.inputs.write(0, self._start, own)

    def send(self, receiver: int) -> NDArray[np.float32]:
        """(streams, samples): equations (4) and (5), the node's own part plus what it forwards."""
        link = self._index, receiver
        route = self._plan.routes[link]
        if route not in self._sent:
            taps = self._filters.compressors[route]
            if route not in self._compressors:
                self._compressors[route] = FadingFilter(taps, self._plan.framing.hop)
            start = self._start - self._plan.compressor_lag(link)
            self._sent[route] = self._compressors[route].apply(taps, self.inputs, start, self._n)
        return self._sent[route][: self._plan.widths[link]]

    def receive(self, sender: int, streams: NDArray[np.float32]) -> None:
        """streams: (streams, samples), sent `link_delay` ago; zeros from a peer that is gone."""
        link = sender, self._index
        lag = self._plan.stream_lag(link) if link in self._plan.routes else 0
        self.inputs.write(self._rows[sender].start, self._start - lag, streams)

    def output(self) -> NDArray[np.float32]:
        """(samples,), `lookahead` behind the block."""
        out = self.synthesis.read(self._start, self._n) if self._plan.broadcast else self._fuse()
        self.clock = self._start + self._n
        return self.limiter.process(out[:, None])[:, 0] if self.limiter else out

    def _fuse(self) -> NDArray[np.float32]:
        start = self._start - self._plan.fused_lag
        fused = self._fusion.apply(self._filters.fusion, self.inputs, start, self._n)
        reference = self.inputs.read(start, self._n)[self._filters.reference]
        self._fused.write(0, start, fused)
        self._fused.write(1, start, reference - fused)
        start = self._start - self._plan.lookahead
        return self._gain.apply(self._filters.gain, self._fused, start, self._n)[0]


@audio_kernel
def _condition(
    block: np.ndarray, columns: np.ndarray, offsets: np.ndarray, start: int, leak: float
) -> np.ndarray:
    """Pick the columns, drop what is not a number, and subtract each one's running mean."""
    out = np.zeros((len(columns), len(block)), np.float32)
    for i in range(len(block)):
        share = max(leak, 1 / (start + i + 1))
        for row in range(len(columns)):
            value = block[i, columns[row]] - offsets[row]
            if QUIETEST < abs(value) < LOUDEST:
                offsets[row] += share * value
                # Digital silence stays silent.
                out[row, i] = value * (1 - share) if block[i, columns[row]] else 0
    return out
