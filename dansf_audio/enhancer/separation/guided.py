"""DANSF on one segment, with an output for each person at every node."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dansf_audio.audiogram import Audiogram
from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.masks import MASKS
from dansf_audio.enhancer.masks.interface import Estimate, Observation
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.separation.correlation import WINDOW_HOPS
from dansf_audio.enhancer.separation.guide import Guide
from dansf_audio.enhancer.studio import RepeatingEnhancer
from dansf_audio.enhancer.targets.cue import Selection
from dansf_audio.enhancer.targets.each import find_each
from dansf_audio.enhancer.targets.turns import Turn
from dansf_audio.enhancer.voice_samples import Excerpt

_PRESENT_FROM = 0.4  # a person whose activity stays below this says nothing in a segment


class GuidedEnhancer(RepeatingEnhancer):
    """`learn` a segment, and then `process` it into the first node's outputs, (samples, people).

    Only the people who speak in the segment get outputs. The others' columns are silent.
    activity: (windows, people) the survey's, for the whole take
    columns: those of the input that hold the first node's gathered inputs, for the guide
    """

    def __init__(
        self,
        *arguments: Any,
        activity: NDArray[np.float16],
        columns: Sequence[int],
        **options: Any,
    ) -> None:
        self._activity, self._columns = activity, list(columns)
        self._present = list(range(activity.shape[1]))
        self._n_kept = len(self._present)
        self._guide: Guide | None = None
        super().__init__(*arguments, mask=self._new_mask, **options)

    def learn(self, samples: Real, earlier: Sequence[Excerpt] = ()) -> None:
        """Make the guide, and adapt to the segment with it."""
        framing = self._plan.framing
        hops = self._first_sample / framing.hop + np.arange(-(-len(samples) // framing.hop))
        windows, known = hops / WINDOW_HOPS - 0.5, np.arange(len(self._activity))
        activity = np.stack([np.interp(windows, known, row) for row in self._activity.T], axis=1)
        self._present = np.flatnonzero(activity.max(axis=0) >= _PRESENT_FROM).tolist()
        kept = self._present or [0]  # the nodes run and are counted even while nobody speaks
        self._guide = Guide(samples[:, self._columns], activity[:, kept].astype("f4"), framing)
        self._n_kept = len(kept)
        self._plan = self._make_plan(None)
        self._n_outputs = len(self.layout.nodes) * self._n_kept
        self.reset()
        super().learn(samples, earlier)

    def process(self, block: ArrayLike) -> Real:
        outputs = super().process(block)
        tracks = np.zeros((len(outputs), self._activity.shape[1]), np.float32)
        tracks[:, self._present] = outputs[:, : len(self._present)]
        return tracks

    def turns(self) -> list[Turn]:
        """Who has spoken when. A turn's `node` is the index of its person."""
        return [
            turn._replace(node=person)
            for person, output in zip(self._present, self._driver.outputs, strict=False)
            for turn in output.turns()
        ]

    def _make_plan(self, audiogram: Audiogram | None) -> Plan:
        finder = partial(find_each, self._n_kept)
        return Plan(self.sample_rate, self.layout, self.settings, target_finder=finder)

    def _new_mask(self, framing: Framing, n_outputs: int) -> "_FirstNodeMask":
        mask = self.settings.mask
        return _FirstNodeMask(mask, framing, self._n_kept, n_outputs, self._selections)

    def _selections(self, end: int) -> list[Selection]:
        assert self._guide is not None
        passage = next((each for each in reversed(self._passages) if each.clock < end), None)
        end += passage.start - passage.clock - self._first_sample if passage else 0
        return self._guide.selections(round(end / self._plan.framing.hop) - 1)


class _FirstNodeMask:
    """Runs a named mask on the first node's outputs, which come first, with the guide's selections.

    The other nodes need no mask: they learn from the presence that the first node sends them.
    """

    def __init__(
        self,
        name: str,
        framing: Framing,
        n_people: int,
        n_outputs: int,
        select: Callable[[int], list[Selection]],
    ) -> None:
        self._mask, self._select = MASKS[name](framing, n_people), select
        self._others = np.zeros((n_outputs - n_people, N_BANDS), np.float32)
        self.presence_lag = self._mask.presence_lag

    def step(self, observations: Sequence[Observation]) -> Estimate:
        selections = self._select(observations[0].end)
        for seen, selection in zip(observations, selections, strict=False):
            seen.selection = selection
        presence, gain, restore, selective = self._mask.step(observations[: len(selections)])
        return Estimate(
            presence=np.concatenate([presence, self._others]),
            gain=np.concatenate([gain, self._others]),
            restore=None if restore is None else np.concatenate([restore, self._others]),
            selective=selective,
        )
