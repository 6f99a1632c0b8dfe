"""A node's audio half: filters, and nothing that adapts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.fir import FadingFilter, Taps
from dansf_audio.dsp.hermitian import Real
from dansf_audio.dsp.history import History, write_rows
from dansf_audio.enhancer.node.broadcast import Mix, Synthesis
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.interface import Signals, Stage

Route = tuple[int, ...]  # the neighbours whose streams a message includes


class OutputFilters(NamedTuple):
    """One output's coefficients."""

    spatial: Taps
    gain: Taps  # on the fused signal, and on what the spatial filter removed from the reference
    kept_reverberation: float  # the share of what the inputs' stages removed that is put back
    mix: Mix | None  # takes the place of `spatial` and `gain` if outputs are broadcast


class Filters(NamedTuple):
    """All of a node's coefficients. The control half swaps in a whole new set."""

    stages: Sequence[Any]
    compressors: Mapping[Route, Taps]
    concealment: Taps | None  # predicts the received streams, where links lose messages
    reference: int
    outputs: Sequence[OutputFilters]


class AudioPath:
    """For each block: `hear` it, `send` and `receive` in the routes' order, then `output`.

    A block is at most half an analysis frame long, and crosses no multiple of that length.
    inputs: the microphones after their stages, then the streams received
    processed: the same after the inputs' stages, or `inputs` itself if there are none
    clock: the samples that have been through the whole path
    """

    def __init__(self, plan: Plan, node: int, stages: Sequence[Stage], filters: Filters) -> None:
        self._plan, self._node, self._filters = plan, node, filters
        self._rows = plan.rows(node)
        self._columns = np.array([*plan.layout.nodes[node], *plan.layout.playback])
        self._microphone_stages, self._input_stages, self._output_stages = (
            [(index, stage) for index, stage in enumerate(stages) if stage.signals is signals]
            for signals in (Signals.MICROPHONES, Signals.INPUTS, Signals.OUTPUTS)
        )
        self.inputs = plan.new_history(plan.n_inputs(node))
        self.processed = (
            plan.new_history(plan.n_inputs(node)) if self._input_stages else self.inputs
        )
        self.outputs = [
            OutputPath(plan, self.inputs, self.processed, each) for each in filters.outputs
        ]
        self._compressors: dict[Route, FadingFilter] = {}
        self._sent: dict[Route, Real] = {}
        self.clock = self._n_samples = 0

    def hear(self, block: Real, filters: Filters) -> None:
        """block: (samples, channels), of which only this node's and the playback's are read"""
        self._n_samples, self._filters = len(block), filters
        self._sent.clear()
        samples = self._run(self._microphone_stages, block.T.take(self._columns, 0), self.clock)
        self.inputs.write(0, self.clock, samples[: len(self._rows[self._node])])

    def send(self, receiver: int) -> Real:
        """(streams, samples): equations (4) and (5), the node's own part plus what it forwards."""
        link = self._node, receiver
        route = self._plan.routes[link]
        if route not in self._sent:
            taps = self._filters.compressors[route]
            if route not in self._compressors:
                self._compressors[route] = FadingFilter(taps, self._plan.framing.hop)
            start = self.clock - self._plan.compressor_lag(link)
            compressor = self._compressors[route]
            self._sent[route] = compressor.apply(taps, self.inputs, start, self._n_samples)
        return self._sent[route][: self._plan.widths[link]]

    def receive(self, sender: int, streams: Real, arrived: Real | None = None) -> None:
        """Take (streams, samples) from a neighbour, or zeros from one that is gone.

        Those of the next neighbours may follow, if they have crossed as many links.
        arrived: (samples,) how much of each sample is there; the rest is concealed
        """
        link, rows = (sender, self._node), self._rows[sender]
        start = self.clock - (self._plan.stream_lag(link) if link in self._plan.routes else 0)
        if arrived is not None and arrived.min() < 1 and (taps := self._filters.concealment):
            first = rows.start - len(self._rows[self._node])
            taps = taps._replace(values=taps.values[first : first + len(rows)])
            predicted = FadingFilter(taps, 1).apply(taps, self.inputs, start, len(arrived))
            streams = streams + (1 - arrived) * predicted
        self.inputs.write(rows.start, start, streams)

    def output(self) -> Real:
        """(outputs, samples), `lookahead` behind the block."""
        clock, n_samples, filters = self.clock, self._n_samples, self._filters
        self.finish_inputs()
        parts = [
            path.apply(each, filters.reference, clock, n_samples)
            for path, each in zip(self.outputs, filters.outputs, strict=True)
        ]
        samples = np.concatenate(parts) if len(parts) > 1 else parts[0]
        return self._run(self._output_stages, samples, clock - self._plan.lookahead)

    def finish_inputs(self) -> None:
        """End the block, in place of `output` where only the control half is wanted."""
        if self._input_stages:
            start = self.clock - self._plan.input_lag
            samples = self.inputs.read(start, self._n_samples).copy()
            self.processed.write(0, start, self._run(self._input_stages, samples, start))
        self.clock += self._n_samples

    def _run(self, stages: Sequence[tuple[int, Stage]], samples: Real, start: int) -> Real:
        for index, stage in stages:
            samples = stage.process(samples, start, self._filters.stages[index])
        return samples


class OutputPath:
    """The audio half of one output: the spatial filter, and then the gain."""

    def __init__(
        self, plan: Plan, inputs: History, processed: History, filters: OutputFilters
    ) -> None:
        self._plan, self._inputs, self._processed = plan, inputs, processed
        framing, longest = plan.framing, 2 * plan.framing.length  # a filter's taps and a block
        self._spatial = FadingFilter(filters.spatial, framing.hop)
        self._gain = FadingFilter(filters.gain, framing.hop)
        self._fused_and_removed = History(2, longest + framing.gain_lag * framing.hop, longest)
        self._kept, self._glide = np.array([filters.kept_reverberation]), 4 / framing.hop
        self.synthesis = Synthesis(plan, inputs, processed)

    def apply(self, filters: OutputFilters, reference: int, clock: int, n_samples: int) -> Real:
        """(1, samples) for the block that starts at `clock`."""
        if filters.mix:
            return self.synthesis.read(clock, n_samples)[None]
        start, history = clock - self._plan.fused_lag, self._fused_and_removed
        fused = self._spatial.apply(filters.spatial, self._processed, start, n_samples)
        _write_fused_and_removed(
            fused,
            self._processed.data,
            self._inputs.data,
            reference,
            start % self._inputs.capacity,
            self._kept,
            filters.kept_reverberation,
            self._glide,
            history.data,
            history.capacity,
            start,
        )
        return self._gain.apply(filters.gain, history, clock - self._plan.lookahead, n_samples)


@audio_kernel
def _write_fused_and_removed(
    fused: np.ndarray,
    processed: np.ndarray,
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
        out[1, i] = (
            processed[row, at] + kept[0] * (heard[row, at] - processed[row, at]) - fused[0, i]
        )
    write_rows(data, capacity, np.intp(0), start, out)
