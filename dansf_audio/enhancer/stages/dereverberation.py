"""Dereverberation by weighted prediction error (WPE; Nakatani and others, 2010).

Each of a node's inputs is predicted from frames of its inputs that are at least 48 ms old, and the
prediction is subtracted. It is ready before the sound that it belongs to arrives, and so adds no
look-ahead. The tests hold the plain form of the fit beside this fast one.
"""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.hermitian import Real, Tiled
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.spatial.late_prediction import LatePredictor, Predictors
from dansf_audio.enhancer.spatial.prediction_fit import PredictionEstimator
from dansf_audio.enhancer.stages.interface import Frame, Rows, Signals, Stage

# The most channels, taps, products of the two, and bins (to 6 and 8 kHz). Above those, the output
# gain alone removes reverberation. A whole take has the time and data for more.
_STREAMING_LIMITS, _WHOLE_TAKE_LIMITS = (4, 16, 32, 192), (6, 24, 60, 256)
_FULL_SIZE_INPUTS = 12  # with more, the spatial filter does most of the work


class Dereverberator(Stage):
    """Its coefficients are the prediction filter."""

    signals = Signals.INPUTS

    def __init__(self, plan: Plan, node: int) -> None:
        self._framing, self._input_lag = plan.framing, plan.input_lag
        self._n_microphones, n_inputs = len(plan.layout.nodes[node]), plan.n_inputs(node)
        predictors = _choose_predictors(plan, node)
        self._heard = plan.new_history(n_inputs)
        self._predictor = LatePredictor(plan.framing, n_inputs, predictors)
        self._estimator = PredictionEstimator(
            plan.framing, n_inputs, predictors, plan.settings.memory_s
        )
        self.coefficients = self._estimator.weights

    @classmethod
    def for_node(cls, plan: Plan, node: int) -> Self | None:
        return cls(plan, node) if plan.settings.dereverberates else None

    def process(self, samples: Real, start: int, coefficients: Tiled) -> Real:
        predictor, n_samples = self._predictor, samples.shape[1]
        n_frames, within = divmod(start + self._input_lag, predictor.step)
        self._heard.write(0, start, samples)
        early = samples - predictor.late[:, within : within + n_samples]
        if within + n_samples == predictor.step:
            predictor.advance(self._heard, start + n_samples, n_frames + 1, coefficients)
        return early

    def observe(self, frame: Frame) -> None:
        heard = self._framing.analyse(self._heard, frame.end, frame.reference)[0]
        frame.late = heard - frame.spectra[frame.reference]

    def adapt(self, frame: Frame, presence: Real, used: NDArray[np.bool_]) -> None:
        assert frame.late is not None
        self._estimator.add(
            ring=self._predictor.spectra,
            index=(frame.end + self._input_lag) // self._predictor.step,
            microphones=frame.spectra[: self._n_microphones],
            reference=(frame.spectra[frame.reference], frame.late),
            presence=presence,
            used=used,
        )
        self.coefficients = self._estimator.weights

    def drop(self, rows: Rows) -> None:
        self._estimator.drop(rows)
        self.coefficients = self._estimator.weights


def _choose_predictors(plan: Plan, node: int) -> Predictors:
    """Channels that are far apart tell most, so the node's sources take turns to give one."""
    order = sorted((row - rows.start, row) for rows in plan.rows(node).values() for row in rows)
    limits = _WHOLE_TAKE_LIMITS if plan.settings.whole_take else _STREAMING_LIMITS
    n_channels, n_taps, n_values, n_bins = limits
    n_values = max(int(n_values * min(_FULL_SIZE_INPUTS / len(order), 1)), 8)
    rows = [row for _, row in order[: min(n_channels, n_values // 4)]]
    return Predictors(
        rows=np.array(sorted(rows)),
        n_taps=min(n_values // len(rows), n_taps),
        n_bins=min(n_bins, plan.framing.n_bins),
    )
