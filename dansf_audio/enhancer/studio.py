"""The whole-take mode: the nodes hear a recording before they enhance it.

A long take is cut into segments that are enhanced independently. That keeps memory flat, and lets
several processes share one take with the same result as one. Where each node has its own talker, a
segment first hears a sample of each voice from the take so far.
"""

import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dansf_audio.audiogram import Audiogram
from dansf_audio.dsp.hermitian import Complex
from dansf_audio.enhancer.lateness import delayed, find_lateness
from dansf_audio.enhancer.masks.user_masks import PresenceFunction
from dansf_audio.enhancer.node.liveness import Outage
from dansf_audio.enhancer.notes import write_notes
from dansf_audio.enhancer.streaming import Enhancer, LinkTraffic, checked_block
from dansf_audio.enhancer.targets.turns import Turn, joined
from dansf_audio.enhancer.voice_samples import Excerpt, VoiceSamples
from dansf_audio.fusion.problem import Problem
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings

_SEGMENT_S = 30.0  # the last one is up to half as long again
_MARGIN_S = 1.0  # a segment's run starts this early, and ends this late
_FADE_S = 0.05
_PIECE_S = 10.0
_RECOVERY_S = 2.0  # in which a microphone that was left out can show that it is sound
_GAP_S = 0.4  # of digital silence, so that no reverberation is predicted across a cut

Samples = NDArray[np.float32]


class _Passage(NamedTuple):
    """The samples of a take from `start` to `stop`, which were played from `clock` on."""

    clock: int
    start: int
    stop: int


class RepeatingEnhancer(Enhancer):
    """An Enhancer that may hear its input in advance.

    presence: is told where in the take each frame ends, whichever pass it belongs to
    first_sample: where in the take this enhancer's input starts
    """

    _repeats = True

    def __init__(
        self,
        *arguments: Any,
        presence: PresenceFunction | None = None,
        first_sample: int = 0,
        **options: Any,
    ) -> None:
        self._presence, self._first_sample = presence, first_sample
        presence = self._presence_in_take if callable(presence) else presence
        super().__init__(*arguments, presence=presence, **options)

    def reset(self) -> None:
        super().reset()
        self._passages = [_Passage(0, self._first_sample, sys.maxsize)]

    @property
    def n_played(self) -> int:
        """The samples of all passes so far."""
        return self._clock

    @property
    def compares_nodes(self) -> bool:
        """Whether each node has a talker of its own, whom it finds with the others' help."""
        return self._plan.needs.references and bool(self._plan.routes)

    def learn(self, samples: Samples, earlier: Sequence[Excerpt] = ()) -> None:
        """Adapt to (samples, channels), and drop the output.

        The pieces of the recording are played last to first, so that the statistics end up fresh
        for its start.
        earlier: other parts of the take, which are played before those
        """
        rate = self.sample_rate
        for excerpt in earlier:
            self._play(excerpt)
        pieces = np.array_split(samples, max(round(len(samples) / rate / _PIECE_S), 1))
        start = self._first_sample + len(samples)
        for piece in reversed(pieces):
            start -= len(piece)
            self._play(Excerpt(start, piece))
        if self._outages():
            self._play(Excerpt(start, samples[: round(_RECOVERY_S * rate)]))
        self._passages.append(_Passage(self._clock, self._first_sample, sys.maxsize))

    def find_delays(self, samples: Samples) -> list[int]:
        """For each channel, the delay that puts the nodes of this recording in step."""
        delays, nodes = [0] * samples.shape[1], self.layout.nodes
        # A playback, and a user's presence, are tied to the microphones' times as they are.
        if self.compares_nodes and not self.layout.playback and self._presence is None:
            lateness = find_lateness(samples, self.sample_rate, nodes)
            for node, late in zip(nodes, lateness, strict=True):
                for channel in node:
                    delays[channel] = max(lateness) - late
        return delays

    def _play(self, excerpt: Excerpt) -> None:
        start, samples = excerpt
        gap, step = round(_GAP_S * self.sample_rate), self._plan.framing.length
        self._passages.append(_Passage(self._clock, start, start + len(samples)))
        self.process(np.pad(samples, [(0, gap + -(len(samples) + gap) % step), (0, 0)]))

    def _presence_in_take(self, node: int, spectra: Complex, end: int) -> ArrayLike:
        assert self._presence is not None
        passage = next(each for each in reversed(self._passages) if each.clock < end)
        end += passage.start - passage.clock
        if end > passage.stop:  # the frame reaches into the silence between two pieces
            return np.zeros(spectra.shape[1])
        return self._presence(node, spectra, end)


class _Segment(NamedTuple):
    output: Samples
    traffic: list[LinkTraffic]
    turns: list[Turn]
    outages: list[Outage]
    n_played: int


def _enhance_segment(
    make_enhancer: Callable[..., RepeatingEnhancer], segment: Excerpt, earlier: Sequence[Excerpt]
) -> _Segment:
    """All times in the result count from the segment's start."""
    enhancer = make_enhancer(first_sample=segment.start)
    delays = enhancer.find_delays(segment.samples)
    samples = delayed(segment.samples, delays)
    enhancer.learn(samples, [Excerpt(start, delayed(each, delays)) for start, each in earlier])
    start, rate = enhancer.n_played, enhancer.sample_rate
    output = np.concatenate([enhancer.process(samples), enhancer.flush()])[enhancer.lookahead :]
    lags = [delays[node[0]] for node in enhancer.layout.nodes]
    turns = [Turn(k, a - start / rate, b - start / rate) for k, a, b in enhancer.turns()]
    if any(lags):
        turns = [Turn(k, a - lags[k] / rate, b - lags[k] / rate) for k, a, b in turns]
        output = np.transpose(
            [output[k : k + len(segment.samples), n] for n, k in enumerate(lags)]
        ).copy()
    return _Segment(
        output=output,
        traffic=enhancer.traffic(),
        turns=turns,
        outages=[Outage(channel, a - start, b - start) for channel, a, b in enhancer._outages()],
        n_played=enhancer.n_played,
    )


class StudioEnhancer:
    """Like `Enhancer`, but with no limit on the look-ahead: output comes a segment at a time.

    settings: `whole_take` is taken to be set
    executor, n_workers: run up to that many segments at once there. Other processes must be able
        to unpickle `problem` and `presence`
    """

    lookahead = None
    _enhancer_type: Callable[..., RepeatingEnhancer] = RepeatingEnhancer

    def __init__(
        self,
        sample_rate: int,
        nodes: Layout | Sequence[Sequence[int]],
        settings: Settings | None = None,
        *,
        audiogram: Audiogram | None = None,
        executor: Executor | None = None,
        n_workers: int = 1,
        problem: Problem | Sequence[Problem] | None = None,
        matrices: Mapping[str, ArrayLike] | None = None,
        presence: PresenceFunction | None = None,
    ) -> None:
        self.sample_rate, self.settings = sample_rate, (settings or Settings()).for_whole_take()
        self._make_enhancer = make_enhancer = partial(
            self._enhancer_type,
            sample_rate,
            nodes,
            self.settings,
            audiogram=audiogram,
            problem=problem,
            matrices=matrices,
            presence=presence,
        )
        checked = make_enhancer()
        self.layout, self.frame_samples = checked.layout, checked.frame_samples
        self._plan, self._compares_nodes = checked._plan, checked.compares_nodes
        self._idle_traffic = checked.traffic()
        self._no_output = checked.process(np.zeros((0, self.layout.n_channels)))
        self._enhance = partial(_enhance_segment, make_enhancer)
        self._executor, self._n_workers = executor, n_workers
        self._length, self._margin = round(_SEGMENT_S * sample_rate), round(_MARGIN_S * sample_rate)
        self.reset()

    def reset(self) -> None:
        """Forget everything heard, as if just made."""
        self._blocks: list[Samples] = []  # from one margin before the next segment
        self._n_heard = self._n_started = self._n_returned = self._n_segments = 0
        self._running: deque[Future[_Segment]] = deque()
        self._tail = self._no_output
        self._traffic, self._flushed = self._idle_traffic, False
        self._turns: list[Turn] = []
        self.outages: list[Outage] = []
        self._voices = VoiceSamples(self.sample_rate, self.layout)

    def process(self, block: ArrayLike) -> Samples:
        """Take (samples, channels), and return the output that is finished, (samples, nodes)."""
        samples = checked_block(block, self.layout.n_channels)
        if self._flushed:
            self.reset()
        self._blocks.append(samples[:, : self.layout.n_channels].copy())
        self._n_heard += len(samples)
        outputs = [self._tail[:0]]
        while self._n_heard - self._n_started >= 1.5 * self._length:
            self._start(self._length)
            while len(self._running) > (self._n_workers if self._executor else 0):
                outputs.append(self._finish(self._length))
        return np.concatenate(outputs)

    def flush(self) -> Samples:
        """The rest of the output. The next block starts a new take."""
        outputs = [self._tail[:0]]
        if self._n_heard > self._n_started:
            self._start(self._n_heard - self._n_started)
        while self._running:
            last = len(self._running) == 1
            outputs.append(self._finish(self._n_heard - self._n_returned if last else self._length))
        self._flushed = True
        return np.concatenate(outputs)

    def traffic(self) -> list[LinkTraffic]:
        """What each link has carried in all passes, beside the numbers of the raw take."""
        return self._traffic

    def turns(self) -> list[Turn]:
        """Who has spoken when in the output so far. Empty unless the target is nearest."""
        return joined(self._turns)

    def notes(self) -> list[str]:
        """For the report: warnings on the output so far."""
        return write_notes(self._plan, self.outages, self.turns(), self._n_returned)

    def _start(self, length: int) -> None:
        samples = np.concatenate(self._blocks) if len(self._blocks) > 1 else self._blocks[0]
        stop = min(self._margin, self._n_started) + length
        self._blocks = [samples[max(stop - self._margin, 0) :]]
        segment = Excerpt(max(self._n_started - self._margin, 0), samples[: stop + self._margin])
        arguments = segment, self._voices.excerpts()
        if self._compares_nodes:
            self._voices.add(segment)
        self._n_started += length
        if self._executor:
            self._running.append(self._executor.submit(self._enhance, *arguments))
        else:
            self._running.append(Future())
            self._running[-1].set_result(self._enhance(*arguments))

    def _finish(self, length: int) -> Samples:
        segment, rate = self._running.popleft().result(), self.sample_rate
        first = min(self._margin, self._n_returned)
        output, tail = np.split(segment.output[first:], [length])
        ramp = np.linspace(1, 0, len(self._tail), dtype=np.float32)[:, None]
        output[: len(ramp)] += ramp * (self._tail - output[: len(ramp)])
        self._tail = tail[: round(_FADE_S * rate)].copy()

        start_s, stop_s = self._n_returned / rate, (self._n_returned + length) / rate
        for node, *times_s in segment.turns:
            begin_s, end_s = np.clip(
                np.add(times_s, start_s - first / rate), start_s, stop_s
            ).tolist()
            if end_s > begin_s:
                self._turns.append(Turn(node, begin_s, end_s))
        for channel, *times in segment.outages:
            begin, end = (np.clip(np.subtract(times, first), 0, length) + self._n_returned).tolist()
            if end > begin:
                self.outages.append(Outage(channel, begin, end))
        self._n_returned, self._n_segments = self._n_returned + length, self._n_segments + 1
        self._traffic = [
            old._replace(
                audio_numbers=old.audio_numbers + new.audio_numbers,
                side_numbers=old.side_numbers + new.side_numbers,
                raw_numbers=self._n_returned * new.raw_numbers // segment.n_played,
                kbps=old.kbps + (new.kbps - old.kbps) / self._n_segments,
            )
            for old, new in zip(self._traffic, segment.traffic, strict=True)
        ]
        return output
