"""A node's audio half: filters, and nothing that adapts."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.fir import FadingFilter, Taps
from dansf_audio.dsp.history import History, write_rows
from dansf_audio.dsp.limiter import Limiter
from dansf_audio.enhancer.broadcast import Mix, Synthesis
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.spatial.dereverberation import LatePredictor

DC_CORNER_HZ = 2.0
MOST_ZEROS = 32  # in a row, that can be part of a sound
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
    prediction: NDArray[np.float32] | None  # of late reverberation
    kept_reverberation: float  # the share of it that goes back into the reference
    mix: Mix | None = None  # takes the place of `fusion` and `gain` if outputs are broadcast


class AudioPath:
    """For each block: `hear` it, `send` and `receive` in the routes' order, then `output`.

    A block is at most half an analysis frame long, and crosses no multiple of that length.
    inputs: the microphones, then the streams received
    early: the same without late reverberation, or `inputs` itself if that is kept
    """

    def __init__(self, plan: Plan, index: int, filters: Filters) -> None:
        self._plan, self._index, self._filters = plan, index, filters
        self._rows = plan.rows(index)
        self._columns = np.array(plan.layout.nodes[index])
        framing = plan.framing
        n_rows = sum(map(len, self._rows.values()))
        capacity = round(HISTORY_S * framing.sample_rate) + plan.lookahead
        longest = 2 * framing.length  # a filter's taps and a block
        self.inputs = History(n_rows, capacity, longest)
        predictors = plan.predictors(index)
        self.predictor = predictors and LatePredictor(framing, n_rows, predictors)
        self.early = History(n_rows, capacity, longest) if predictors else self.inputs
        self._fused = History(2, longest + framing.gain_lag * framing.hop, longest)
        self._kept, self._glide = np.array([filters.kept_reverberation]), 4 / framing.hop
        self._compressors: dict[Route, FadingFilter] = {}
        self._fusion = FadingFilter(filters.fusion, framing.hop)
        self._gain = FadingFilter(filters.gain, framing.hop)
        self._offsets = np.zeros((3, len(self._columns)))
        self._leak = 2 * np.pi * DC_CORNER_HZ / framing.sample_rate
        self._sent: dict[Route, NDArray[np.float32]] = {}
        self._start = self._n = 0
        self.synthesis = Synthesis(plan, self.inputs, self.early)
        self.limiter: Limiter | None = None
        self.clock = 0  # samples that have been through all stages

    def hear(self, block: NDArray[np.float32], filters: Filters) -> None:
        """block: (samples, channels), contiguous; only this node's columns are read."""
        self._start, self._n, self._filters = self.clock, len(block), filters
        self._sent.clear()
        data, capacity = self.inputs.data, self.inputs.capacity
        _condition(block, self._columns, self._offsets, self._start, self._leak, data, capacity)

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
        """streams: (streams, samples), sent `link_delay` ago; zeros from a peer that is gone.

        Those of the next neighbours may follow, if they have crossed as many links.
        """
        link = sender, self._index
        lag = self._plan.stream_lag(link) if link in self._plan.routes else 0
        self.inputs.write(self._rows[sender].start, self._start - lag, streams)

    def output(self) -> NDArray[np.float32]:
        """(samples,), `lookahead` behind the block."""
        self._dereverberate()
        out = self.synthesis.read(self._start, self._n) if self._plan.broadcast else self._fuse()
        self.clock = self._start + self._n
        return self.limiter.process(out[:, None])[:, 0] if self.limiter else out

    def _dereverberate(self) -> None:
        predictor, weights = self.predictor, self._filters.prediction
        if predictor is None or weights is None:
            return
        start, within = self._start - self._plan.input_lag, self._start % predictor.step
        place = self.inputs.capacity, start, self._n
        _subtract(self.inputs.data, predictor.late, within, self.early.data, *place)
        if within + self._n == predictor.step:
            index = self._start // predictor.step + 1
            predictor.advance(self.inputs, start + self._n, index, weights)

    def _fuse(self) -> NDArray[np.float32]:
        filters, start = self._filters, self._start - self._plan.fused_lag
        fused = self._fusion.apply(filters.fusion, self.early, start, self._n)
        _split(
            fused,
            self.early.data,
            self.inputs.data,
            filters.reference,
            start % self.inputs.capacity,
            self._kept,
            filters.kept_reverberation,
            self._glide,
            self._fused.data,
            self._fused.capacity,
            start,
        )
        start = self._start - self._plan.lookahead
        return self._gain.apply(self._filters.gain, self._fused, start, self._n)[0]


@audio_kernel
def _condition(
    block: np.ndarray,
    columns: np.ndarray,
    state: np.ndarray,
    start: int,
    leak: float,
    data: np.ndarray,
    capacity: int,
) -> None:
    """Write the columns into a history, less their running means and what is not a number."""
    out = np.empty((len(columns), len(block)), np.float32)
    offsets, peaks, n_zeros = state[0], state[1], state[2]
    for i in range(len(block)):
        share = max(leak, 1 / (start + i + 1))
        for row in range(len(columns)):
            sample = block[i, columns[row]]
            value = sample - offsets[row]
            n_zeros[row] = n_zeros[row] + 1 if sample == 0 else 0
            # Digital silence stays silent. A few zeros within the signal's range are sound.
            silent = sample == 0 and (n_zeros[row] > MOST_ZEROS or abs(value) > 2 * peaks[row])
            out[row, i] = 0
            if not silent and QUIETEST < abs(value) < LOUDEST:
                offsets[row] += share * value
                peaks[row] = max(peaks[row] * (1 - share), abs(value) * (1 - share))
                out[row, i] = value * (1 - share)
    write_rows(data, capacity, np.intp(0), start, out)


@audio_kernel
def _subtract(
    heard: np.ndarray,
    late: np.ndarray,
    within: int,
    early: np.ndarray,
    capacity: int,
    start: int,
    n: int,
) -> None:
    """Write one history less `late`, from its sample `within` on, into another."""
    out, offset = np.empty((len(late), n), np.float32), start % capacity
    for row in range(len(late)):
        for i in range(n):
            out[row, i] = heard[row, np.uintp(offset + i)] - late[row, np.uintp(within + i)]
    write_rows(early, capacity, np.intp(0), start, out)


@audio_kernel
def _split(
    fused: np.ndarray,
    early: np.ndarray,
    heard: np.ndarray,
    row: int,
    offset: int,
    kept: np.ndarray,
    goal: float,
    glide: float,
    data: np.ndarray,
    capacity: int,
    start: int,
) -> None:
    """Write the fused signal, and what it lacks of the reference. `kept` glides towards `goal`."""
    out = np.empty((2, fused.shape[1]), np.float32)
    for i in range(out.shape[1]):
        kept[0] = kept[0] + glide * (goal - kept[0]) if abs(goal - kept[0]) > 1e-4 else goal
        at = np.uintp(offset + i)
        out[0, i] = fused[0, i]
        out[1, i] = early[row, at] + kept[0] * (heard[row, at] - early[row, at]) - fused[0, i]
    write_rows(data, capacity, np.intp(0), start, out)
