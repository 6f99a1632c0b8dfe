"""The feedback canceller: it removes the nodes' own output from a node's microphones."""

from typing import Self

import numpy as np

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.hermitian import Real
from dansf_audio.dsp.history import History
from dansf_audio.dsp.simd import aligned_zeros
from dansf_audio.enhancer.feedback import N_PARTITIONS
from dansf_audio.enhancer.feedback.estimator import PathEstimator
from dansf_audio.enhancer.feedback.howl_limiter import HowlLimiter
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.interface import Signals, Stage
from dansf_audio.errors import UserError

NO_PLAYBACK = (
    "feedback needs the channels that hold what was played: give --playback, or "
    "Layout(playback=...) in Python, or turn feedback off"
)
_WINDOW_POWER = 1.7  # of a sine: nearly a Hann window
_CLIPPED, _UNCLIPPED = 0.97, 1.1  # samples past the second come from a source that cannot clip
_LOUDEST = 1e5  # louder samples would overflow the sums
_LOOP_SHARE, _LOOP_FALL = 0.002, 0.003  # of the sound's level; of the feedback's, per block
_SURGE_DOUBT = 0.005
_HARMFUL_RATIO, _HARM_STEP = 4.0, 0.3  # of the error's power to the microphones'; its smoothing
_HEARD, _ERROR, _PREDICTED, _PLAYED, _N_CLIPPED = range(5)


class FeedbackCanceller(Stage):
    """It adapts on the audio thread, since a howl grows faster than the control thread follows.

    The microphones' sum and their differences are learnt apart. Between close microphones the
    differences hold little other sound, and the spatial filter amplifies any feedback in them.

    The first partition takes the playback's channels as they are, since a hearing aid hears only
    its own. The others take their sum and differences, since a room mixes them.
    """

    signals = Signals.MICROPHONES

    def __init__(self, plan: Plan, node: int) -> None:
        self._framing = framing = plan.framing
        self._block = framing.length // 2
        self._n_microphones = n_microphones = len(plan.layout.nodes[node])
        n_playback = len(plan.layout.playback)
        self._microphone_mixing = _sum_and_differences(n_microphones)
        self._playback_mixing = _sum_and_differences(n_playback)
        self._groups = [slice(0, 1), slice(1, n_microphones)][:n_microphones]
        self._estimators = [
            PathEstimator(framing, rows.stop - rows.start, n_playback) for rows in self._groups
        ]
        self._limiter = HowlLimiter(framing.sample_rate)
        self._playback = History(n_playback, 2 * framing.length, 2 * framing.length)
        self._errors = History(n_microphones, framing.length, framing.length)
        phases = np.pi * (np.arange(framing.length) + 0.5) / framing.length
        self._window = (np.sin(phases) ** _WINDOW_POWER).astype(np.float32)
        shape = N_PARTITIONS, n_playback, framing.n_bins
        self._windowed, self._unwindowed = (aligned_zeros(shape, np.complex64) for _ in range(2))
        self._sums = np.zeros(5)  # over the present block
        self._feedback_level = self._harm = 0.0

    @classmethod
    def for_node(cls, plan: Plan, node: int) -> Self | None:
        if not plan.settings.feedback:
            return None
        if not plan.layout.playback:
            raise UserError(NO_PLAYBACK)
        return cls(plan, node)

    def process(self, samples: Real, start: int, coefficients: None) -> Real:
        out = samples.clip(-_LOUDEST, _LOUDEST)
        errors, n_samples = out[: self._n_microphones], samples.shape[1]
        self._playback.write(0, start, out[self._n_microphones :])
        parts = [each.path.predict(self._playback, start, n_samples) for each in self._estimators]
        _subtract(out, np.concatenate(parts), self._microphone_mixing, self._sums)
        self._errors.write(0, start, errors)
        self._limiter.limit(errors)
        if (start + n_samples) % self._block == 0:
            self._end_block(start + n_samples)
        return out

    def _end_block(self, end: int) -> None:
        heard, error, predicted, played, n_clipped = self._sums.tolist()
        self._sums[:] = 0
        predicted /= self._block * self._n_microphones
        self._feedback_level = max(predicted, self._feedback_level * (1 - _LOOP_FALL))
        has_loop = self._feedback_level > _LOOP_SHARE * self._limiter.level
        # A path that has gone, as when a loudspeaker is switched off, would itself howl.
        harm = error - _HARMFUL_RATIO * heard
        self._harm += _HARM_STEP * (harm - self._harm)
        for estimator in self._estimators:
            if harm > 0 and self._harm > 0:
                estimator.kalman.doubt(0.25)
                estimator.path.scale(0.5)
            elif has_loop and self._limiter.is_surging:
                estimator.kalman.doubt(_SURGE_DOUBT)
        howls = self._learn(end, has_loop)
        self._limiter.end_block(howls=howls, clips=n_clipped > 2 and played > 0, has_loop=has_loop)

    def _learn(self, end: int, has_loop: bool) -> bool:
        """Adapt to the frame that ends at `end`, and prepare the next block. True if it howls."""
        framing, length, n_blocks = self._framing, self._framing.length, end // self._block
        frames = self._microphone_mixing @ self._errors.read(end - length, length)
        errors, slot, howls = framing.spectra(frames, self._window), n_blocks % N_PARTITIONS, False
        # This frame is earlier by half a block, which is the lag of a partition's centre.
        frames = self._playback.read(end - length - self._block // 2, length)
        self._windowed[slot] = framing.spectra(frames, self._window)
        frames = self._playback_mixing @ self._playback.read(end - length, length)
        self._unwindowed[slot] = framing.spectra(frames)
        for rows, estimator in zip(self._groups, self._estimators, strict=True):
            howls |= estimator.learn(self._windowed, n_blocks, errors[rows], has_loop=has_loop)
            estimator.path.advance(self._unwindowed, n_blocks)
        self._windowed[slot] = self._playback_mixing @ self._windowed[slot]
        return howls


def _sum_and_differences(size: int) -> Real:
    """The orthonormal matrix of the cosine transform."""
    rows = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


@audio_kernel
def _subtract(samples: Real, predicted: Real, mixing: Real, sums: np.ndarray) -> None:
    """Subtract from the microphones' rows in place, and add to the block's sums."""
    for i in range(samples.shape[1]):
        for row in range(len(predicted)):
            heard, feedback = samples[row, i], 0.0
            for part in range(len(predicted)):
                feedback += mixing[part, row] * predicted[part, i]
            error = min(max(heard - feedback, -_LOUDEST), _LOUDEST)
            is_clipped = _CLIPPED < abs(heard) < _UNCLIPPED
            # Digital silence holds no feedback, and a clipped sample may hide all of it.
            if heard == 0 or (is_clipped and error * heard < 0):
                error = 0.0
            samples[row, i] = error
            sums[_HEARD] += heard**2
            sums[_ERROR] += error**2
            sums[_PREDICTED] += feedback**2
            sums[_N_CLIPPED] += is_clipped
        for row in range(len(predicted), len(samples)):
            sums[_PLAYED] += samples[row, i] ** 2
