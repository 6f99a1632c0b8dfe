"""Learning the feedback path of some signals that are about equally noisy."""

import numpy as np

from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import Complex
from dansf_audio.enhancer.feedback.detector import FeedbackDetector
from dansf_audio.enhancer.feedback.kalman import KalmanSteps
from dansf_audio.enhancer.feedback.path_filter import PathFilter

_SMOOTHING = 0.6  # of the error's power, per block
_ON_PATH_SHARE = 0.01  # of the strongest partition's power


class PathEstimator:
    """A path, with the detector and the Kalman filter that adapt it."""

    def __init__(self, framing: Framing, n_signals: int, n_playback: int) -> None:
        self.path = PathFilter(framing, n_signals, n_playback)
        self.kalman = KalmanSteps(framing, self.path)
        self._detector = FeedbackDetector(framing, n_playback)
        self._noise = np.zeros(framing.n_bins, np.float32)

    def learn(self, played: Complex, n_blocks: int, errors: Complex, *, has_loop: bool) -> bool:
        """Adapt to one frame, and return whether it howls.

        played: (partitions, playback, bins) a ring, whose newest slot follows from `n_blocks`
        errors: (signals, bins)
        """
        power = (errors.real**2 + errors.imag**2).sum(axis=0)
        self._noise = _SMOOTHING * self._noise + (1 - _SMOOTHING) / len(errors) * power + 1e-12
        powers, detector = self.path.powers, self._detector
        on_path = powers > (_ON_PATH_SHARE * powers.max() if has_loop else np.inf)
        howls = detector.step(played, n_blocks, errors[0], self._noise, on_path)
        self.kalman.step(played, n_blocks, errors, self._noise, detector.misalignment)
        return howls
