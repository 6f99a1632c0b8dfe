"""Time-varying responses for moving talkers and turning heads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import fftconvolve

from dansf_audio.simulation.receivers import Receiver
from dansf_audio.simulation.responses import BATCH_VALUES, PULSE_S, trace_images
from dansf_audio.simulation.shoebox import Images, Real, Shoebox

# A walker covers 5 mm in a step of the direct sound, so that fading from one response to the
# next is a change of delay, not a comb filter. Reflections are far more, and matter less.
_DIRECT_STEP_S = 0.004
REFLECTION_STEP_S = 0.032


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Values (points, dimensions) at rising times (points,), joined by straight lines."""

    times: Real
    values: Real

    @classmethod
    def through(cls, first: Sequence[float], later: Sequence[Sequence[float]] = ()) -> "Trajectory":
        """From `first` at time 0 through `later`, each a time and then its values."""
        table = np.array([(0.0, *first), *later], float)
        return cls(table[:, 0], table[:, 1:])

    @property
    def moves(self) -> bool:
        return bool(np.ptp(self.values, axis=0).any())

    def at(self, times: Real) -> Real:
        return np.stack([np.interp(times, self.times, column) for column in self.values.T], axis=-1)


def render_moving(
    box: Shoebox,
    dry: Real,
    source: Trajectory,
    receiver: Receiver,
    facing: Trajectory,
    sample_rate: int,
) -> Real:
    """(microphones, samples): the direct sound and traced reflections of `dry` (samples,)."""
    heard = np.zeros((len(receiver.model.positions), len(dry)), np.float32)

    def add(images: Images, step_s: float) -> None:
        step = round(step_s * sample_rate)
        window = np.sin(np.pi * np.arange(2 * step) / (2 * step)).astype(np.float32) ** 2
        frames = sliding_window_view(np.pad(dry, (step, 2 * step)), 2 * step)[::step]
        active = np.flatnonzero(frames.any(axis=1))
        # Besides its pulses, each pose holds a response of about sixteen pulses' length.
        values = round(len(heard) * PULSE_S * sample_rate * (len(images.gains) + 16))
        size = max(BATCH_VALUES // values, 1)
        for first in range(0, len(active), size):
            batch = active[first : first + size]
            times = batch * step / sample_rate
            poses = np.hstack([source.at(times), facing.at(times)])
            poses, which = np.unique(poses, axis=0, return_inverse=True)
            starts, taps = trace_images(
                box, images, poses[:, :3], receiver, poses[:, 3], sample_rate
            )
            pieces = fftconvolve((frames[batch] * window)[:, None], taps[which], axes=-1)
            for start, piece in zip(starts[which] + (batch - 1) * step, pieces, strict=True):
                slot = heard[:, max(start, 0) : start + piece.shape[1]]
                slot += piece[:, max(-start, 0) :][:, : slot.shape[1]]

    add(box.images[:1], _DIRECT_STEP_S)
    if box.order:
        add(box.images[1:], REFLECTION_STEP_S)
    return heard
