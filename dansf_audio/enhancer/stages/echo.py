"""The echo canceller: it removes the playback from a node's microphones. See docs/echo.md."""

from collections import deque
from typing import Self

import numpy as np

from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.echo.estimator import EchoEstimator, new_history
from dansf_audio.enhancer.echo.residual import ResidualSuppressor
from dansf_audio.enhancer.echo.subtraction import EchoFilter, EchoSubtractor
from dansf_audio.enhancer.masks.interface import Observation, OutputEstimate
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.interface import Frame, Signals, Stage


class EchoCanceller(Stage):
    """Its coefficients are the echo's filter, or None while no echo is heard."""

    signals = Signals.MICROPHONES

    def __init__(self, plan: Plan, node: int) -> None:
        self._framing, self._input_lag = plan.framing, plan.input_lag
        self._n_microphones, block = len(plan.layout.nodes[node]), plan.framing.length // 2
        self._heard = new_history(self._n_microphones, block)
        self._playback = new_history(len(plan.layout.playback), block)
        self._cancelled = plan.new_history(self._n_microphones)
        self._subtractor = EchoSubtractor(block, self._playback)
        self._estimator = EchoEstimator(block, self._heard, self._playback)
        self._suppressor = ResidualSuppressor(plan.framing)
        # The newest is last. The mask's gain is for the frame of the first.
        self._gains: deque[Real | None] = deque(maxlen=plan.framing.gain_lag + 1)

    @classmethod
    def for_node(cls, plan: Plan, node: int) -> Self | None:
        return cls(plan, node) if plan.layout.playback and not plan.settings.feedback else None

    def process(self, samples: Real, start: int, coefficients: EchoFilter | None) -> Real:
        heard, playback = samples[: self._n_microphones], samples[self._n_microphones :]
        self._heard.write(0, start, heard)
        self._playback.write(0, start, playback)
        cancelled = self._subtractor.subtract(heard, start, coefficients)
        self._cancelled.write(0, start, cancelled)
        return np.concatenate((cancelled, playback))

    def observe(self, frame: Frame) -> None:
        self._estimator.advance(frame.end + self._input_lag, frame.reference)
        self.coefficients, path = self._estimator.filter, self._estimator.path
        if path is None:
            self._gains.append(None)
            return
        length, row = self._framing.length, slice(frame.reference, frame.reference + 1)
        start = frame.end - length
        frames = (
            self._heard.read(start, length)[row],
            self._cancelled.read(start, length)[row],
            self._playback.read(start - round(path.delay), length),
        )
        spectra = self._framing.spectra(np.concatenate(frames), self._framing.window)
        self._gains.append(self._suppressor.step(spectra, path.misfit))

    def revise(self, frame: Frame, seen: Observation, estimate: OutputEstimate) -> OutputEstimate:
        presence, gain, restore = estimate
        oldest, newest = self._gains[0], self._gains[-1]
        if newest is not None:
            presence = presence * newest
        if oldest is not None:
            gain = gain * oldest
        return OutputEstimate(presence, gain, restore)
