"""The separator: from a surveyed take to a track per person."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.notes import describe_outages
from dansf_audio.enhancer.separation.gathering import Gatherer, compared_rows
from dansf_audio.enhancer.separation.guided import GuidedEnhancer
from dansf_audio.enhancer.separation.survey import People, whole_take_settings
from dansf_audio.enhancer.streaming import LinkTraffic, checked_block
from dansf_audio.enhancer.studio import StudioEnhancer
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings


class TalkerSeparator:
    """Like `StudioEnhancer`, with an output for each of the people that a `Survey` has found.

    Unless the settings limit them, a link has a stream for each person. The first node makes the
    guide from those streams as they first are. If they are then all of every node's signals, no
    compressor has anything to learn, and the first node goes on alone with what it has been sent.
    Otherwise all nodes run DANSF, with an output for each person.
    """

    lookahead = None

    def __init__(
        self,
        sample_rate: int,
        layout: Layout,
        settings: Settings,
        people: People,
        *,
        executor: Executor | None = None,
        n_workers: int = 1,
    ) -> None:
        settings = whole_take_settings(settings)
        if settings.auto_streams:
            streams = max(settings.streams, people.activity.shape[1])
            settings = settings.model_copy(update={"streams": streams})
        settings = settings.model_copy(update={"target": "speech", "talkers": None})
        self.sample_rate, self.settings = sample_rate, settings
        self.layout = replace(layout, talkers=None)
        self._survey_traffic = people.traffic
        self._gatherer = Gatherer(sample_rate, layout, settings)
        # The segments' input is the gathered columns, and then the take's own if they are needed.
        n_gathered = len(self._gatherer.columns)
        working, self._n_channels = Layout([range(n_gathered)]), 0
        if self._gatherer.compresses or layout.playback:
            working, self._n_channels = _shifted(layout, n_gathered), layout.n_channels
        else:
            settings = settings.model_copy(update={"edges": None, "topology": "full"})
        self._segments = _Segments(
            sample_rate, working, settings, people, n_gathered, executor, n_workers
        )
        self._waiting = np.zeros((0, self._n_channels), np.float32)
        self.frame_samples, self.turns = self._segments.frame_samples, self._segments.turns

    def process(self, block: ArrayLike) -> Real:
        """Take (samples, channels), and return the output that is finished, (samples, people)."""
        samples = checked_block(block, self.layout.n_channels)
        self._waiting = np.concatenate([self._waiting, samples[:, : self._n_channels]])
        return self._separate(self._gatherer.gather(samples))

    def flush(self) -> Real:
        """The rest of the output, which ends the take."""
        return np.concatenate([self._separate(self._gatherer.rest()), self._segments.flush()])

    def notes(self) -> list[str]:
        """For the report: the microphones that were left out."""
        columns = [*self._gatherer.columns, *range(self._n_channels)]
        outages = [each._replace(channel=columns[each.channel]) for each in self._segments.outages]
        return describe_outages(outages, self.layout, self.sample_rate)

    def traffic(self) -> list[LinkTraffic]:
        """What each link has carried in the survey and all later passes, beside the raw take."""
        parts = [self._survey_traffic, self._gatherer.traffic(), self._segments.traffic()]
        return [
            link[0]._replace(
                streams=max(part.streams for part in link),
                audio_numbers=sum(part.audio_numbers for part in link),
                side_numbers=sum(part.side_numbers for part in link),
                kbps=max(part.kbps for part in link),
            )
            for link in zip(*filter(None, parts), strict=True)
        ]

    def _separate(self, gathered: Real) -> Real:
        samples, self._waiting = np.split(self._waiting, [len(gathered)])
        return self._segments.process(np.hstack([gathered, samples]))


class _Segments(StudioEnhancer):
    """The whole-take mode, with a `GuidedEnhancer` for each segment."""

    def __init__(
        self,
        sample_rate: int,
        layout: Layout,
        settings: Settings,
        people: People,
        n_gathered: int,
        executor: Executor | None,
        n_workers: int,
    ) -> None:
        columns = compared_rows(n_gathered)
        self._enhancer_type = partial(GuidedEnhancer, activity=people.activity, columns=columns)
        super().__init__(sample_rate, layout, settings, executor=executor, n_workers=n_workers)


def _shifted(layout: Layout, n_columns: int) -> Layout:
    """The same nodes in an input that has this many other columns first."""
    return Layout(
        nodes=[[n_columns + column for column in node] for node in layout.nodes],
        names=layout.names,
        playback=[n_columns + column for column in layout.playback],
    )
