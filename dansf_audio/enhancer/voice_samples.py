"""A few seconds of each person's voice, kept from a take so that later segments can hear them.

The enhancer learns its devices and people from sound. So the sound itself is what is handed from
one segment to the next, and no segment has to wait for another to finish.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.layout import Layout

_LONGEST_S, _SHORTEST_S, _ALL_S = 2.5, 0.75, 12.0  # for one person, and for all together
_FRAME_S = 0.05
_RANGE_DB = 25.0  # below a node's loudest frame, so that hiss beside a closed gate is no lead
# A newer excerpt is preferred by this much for each segment, so that a change of seat is followed,
# but never by more than the second figure, so that a person who is silent is not forgotten.
_AGEING_DB, _MOST_AGEING_DB = 1.0, 4.0


class Excerpt(NamedTuple):
    """samples: (samples, channels) of a take, from its sample `start` on"""

    start: int
    samples: NDArray[np.float32]


class _Kept(NamedTuple):
    excerpt: Excerpt
    levels_db: NDArray[np.float64]  # (frames, nodes)
    segment: int


class VoiceSamples:
    """For each node, the excerpt in which it was loud, and most ahead of the other nodes.

    A node's excerpts are compared only with each other, so the gains do not matter.
    """

    def __init__(self, sample_rate: int, layout: Layout) -> None:
        self._nodes, self._frame = layout.nodes, round(_FRAME_S * sample_rate)
        seconds = min(max(_ALL_S / len(self._nodes), _SHORTEST_S), _LONGEST_S)
        self._n_frames = round(seconds / _FRAME_S)
        self._loudest_db = np.full(len(self._nodes), -np.inf)
        self._kept: dict[int, _Kept] = {}
        self._n_segments = 0

    def excerpts(self) -> list[Excerpt]:
        """In order of time."""
        by_start = {kept.excerpt.start: kept.excerpt for kept in self._kept.values()}
        return [by_start[start] for start in sorted(by_start)]

    def add(self, segment: Excerpt) -> None:
        """Keep those parts of the next segment that are better than what is kept."""
        self._n_segments += 1
        levels_db, count = self._levels_db(segment.samples), self._n_frames
        if len(levels_db) < count:
            return
        self._loudest_db = np.maximum(self._loudest_db, levels_db.max(axis=0))
        for node, merits_db in enumerate(self._merits_db(levels_db).T):
            means_db = np.convolve(merits_db, np.full(count, 1 / count), "valid")
            best = int(means_db.argmax())
            if old := self._kept.get(node):
                ageing_db = min(_AGEING_DB * (self._n_segments - old.segment), _MOST_AGEING_DB)
                if means_db[best] < self._merits_db(old.levels_db)[:, node].mean() - ageing_db:
                    continue
            first, stop = best * self._frame, (best + count) * self._frame
            excerpt = Excerpt(segment.start + first, segment.samples[first:stop].copy())
            self._kept[node] = _Kept(excerpt, levels_db[best : best + count], self._n_segments)

    def _levels_db(self, samples: NDArray[np.float32]) -> NDArray[np.float64]:
        """(frames, nodes), of each node's loudest microphone."""
        n_frames = len(samples) // self._frame
        frames = samples[: n_frames * self._frame].reshape(n_frames, self._frame, samples.shape[1])
        with np.errstate(invalid="ignore", over="ignore"):
            power = np.nan_to_num(frames.var(axis=1), posinf=0).astype(float)
        return 10 * np.log10(np.transpose([power[:, n].max(axis=1) for n in self._nodes]) + 1e-20)

    def _merits_db(self, levels_db: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each node's level, plus its lead over the mean of the others."""
        levels_db = np.maximum(levels_db, self._loudest_db - _RANGE_DB)
        others_db = (levels_db.sum(axis=1, keepdims=True) - levels_db) / (len(self._nodes) - 1)
        return 2 * levels_db - others_db
