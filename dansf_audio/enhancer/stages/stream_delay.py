"""Delays the streams that come before their sound reaches the node's own microphones.

That is so where the node's channel is late, as a wireless microphone is, or where a loudspeaker
returns a neighbour's voice. Once in step, such spill is cancelled like any other. The node's own
microphones are never delayed, so its output stays aligned with its input.
"""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.masks.interface import Observation, OutputEstimate
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.spatial.echo_level import EchoLevel
from dansf_audio.enhancer.spatial.lag_finder import LagFinder
from dansf_audio.enhancer.stages.interface import Frame, Signals, Stage

_FRAMES_PER_CHECK = 4
_SIGNIFICANT = 8.0  # standard deviations
_CLEARLY_HIGHER = 1.5  # a new peak, over the highest that the present lag explains
# Talkers in different places have different lags. The neighbour's own has the longest, and is the
# one to cancel. So a shorter lag is taken only if it is much shorter, or if it lasts.
_SAME_S, _OTHER_TALKER_S, _LASTING_S = 0.008, 0.024, 5.0
# No microphone is this late, so what comes later is the neighbour's voice, however loud it is.
_ECHO_S, _ABOVE_ECHO_DB = 0.08, (3.0, 9.0)
_TOO_LATE_S = 0.016
_OTHERS_LEAD = (-0.7, -0.1)  # from surely another talker to possibly the node's own


class StreamDelay(Stage):
    """Its coefficients are each input's delay in samples."""

    signals = Signals.INPUTS

    def __init__(self, plan: Plan, node: int) -> None:
        self._framing, self._input_lag = plan.framing, plan.input_lag
        self._groups = _group_rows(plan, node)
        self._references = [rows[0] for rows in self._groups]
        self._heard = plan.new_history(plan.n_inputs(node))
        self._finder = LagFinder(len(self._groups), plan.framing)
        self._lags_s, self._unconfirmed_s = np.zeros((2, len(self._groups)))
        self._n_frames = 0
        self._echo: EchoLevel | None = None
        self._echo_rows: list[int] = []
        self._not_echo = 1.0
        self.coefficients = np.zeros(plan.n_inputs(node), np.intp)

    @classmethod
    def for_node(cls, plan: Plan, node: int) -> Self | None:
        return cls(plan, node) if plan.needs.references and plan.graph[node] else None

    def process(self, samples: Real, start: int, coefficients: NDArray[np.intp]) -> Real:
        self._heard.write(0, start, samples)
        for row in coefficients.nonzero()[0].tolist():
            samples[row] = self._heard.read(start - coefficients[row], samples.shape[1])[row]
        return samples

    def observe(self, frame: Frame) -> None:
        if self._echo:
            streams = frame.spectra[self._echo_rows]
            excess_db = self._echo.excess_db(frame.spectra[frame.reference], streams)
            self._not_echo = float(np.interp(excess_db, _ABOVE_ECHO_DB, (0, 1)))
        if (frame.end + self._input_lag) % (self._framing.length // 2):
            return
        spectra = self._framing.analyse(self._heard, frame.end)
        self._finder.add(spectra[[frame.reference, *self._references]])
        self._n_frames += 1
        if self._n_frames % _FRAMES_PER_CHECK:
            return
        scores = self._finder.scores()
        for index in np.flatnonzero(scores.max(axis=1) > _SIGNIFICANT).tolist():
            if self._follow(index, scores[index]):
                frame.shifted += tuple(self._groups[index])

    def revise(self, frame: Frame, seen: Observation, estimate: OutputEstimate) -> OutputEstimate:
        """Turn down the others' voices where a lag would let the mask take them for its own."""
        share = self._not_echo
        if seen.selection and self._lags_s.min() < -_TOO_LATE_S:
            # A late stream cannot cancel its talker, so only the levels tell.
            share *= float(np.interp(seen.selection.frame.recent_lead, _OTHERS_LEAD, (0, 1)))
        if share == 1:
            return estimate
        return estimate._replace(presence=share * estimate.presence, gain=share * estimate.gain)

    def _follow(self, index: int, scores: Real) -> bool:
        """Take a significant peak into account. True if the neighbour's streams have shifted."""
        lags_s, before_s = self._finder.lags_s, self._lags_s[index]
        if scores.max() < _CLEARLY_HIGHER * scores[np.abs(lags_s - before_s) < _SAME_S].max():
            self._unconfirmed_s[index] = 0
            return False
        lag_s, rate = lags_s[scores.argmax()], self._framing.sample_rate
        self._unconfirmed_s[index] += _FRAMES_PER_CHECK * self._framing.length / 2 / rate
        may_be_a_talker = 0 < before_s - lag_s < _OTHER_TALKER_S
        if may_be_a_talker and self._unconfirmed_s[index] < _LASTING_S:
            return False
        self._lags_s[index], self._unconfirmed_s[index] = lag_s, 0
        delays = self.coefficients.copy()
        delays[self._groups[index]] = max(round(lag_s * rate), 0)
        self.coefficients = delays
        self._echo_rows = [row for row in self._references if delays[row] > _ECHO_S * rate]
        self._echo = EchoLevel(len(self._echo_rows), self._framing) if self._echo_rows else None
        self._not_echo = 1.0
        return max(lag_s, before_s) > 0 or not may_be_a_talker


def _group_rows(plan: Plan, node: int) -> list[list[int]]:
    """Each other node's reference among the inputs, then the streams that are delayed with it."""
    groups = []
    for sender, rows in plan.rows(node).items():
        if (sender, node) in plan.routes:
            first, *forwarded = plan.reference_rows(node, [sender])
            groups.append([first, *rows[1 + len(forwarded) :]])
            groups += [[row] for row in forwarded]
    return groups
