"""Time-varying responses for moving talkers and turning heads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import fftconvolve

from dansf_audio.simulation.receivers import Receiver, rotate
from dansf_audio.simulation.responses import BATCH_VALUES, PULSE_S, early_part, trace_images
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
    *,
    early: bool = False,
    tail: Real | None = None,
) -> Real:
    """(microphones, samples): the direct sound and traced reflections of `dry` (samples,).

    early: cut each pose's response off after its early part
    tail: (microphones, taps), a fixed response to add. Pass it only with `early`, where its cut
        moves with the direct sound; a whole tail is one plain convolution.
    """
    heard = np.zeros((len(receiver.model.positions), len(dry)), np.float32)

    def respond(part: Images | Real, sources: Real, facings_deg: Real) -> tuple[np.ndarray, Real]:
        if isinstance(part, Images):
            starts, taps = trace_images(box, part, sources, receiver, facings_deg, sample_rate)
        else:
            starts, taps = np.zeros(len(sources), int), part
        if early:
            microphones = rotate(receiver.model.positions, facings_deg[:, None])
            taps = early_part(
                taps, sources - np.asarray(receiver.position), microphones, sample_rate, starts
            )
        return starts, taps

    def add(part: Images | Real, step_s: float) -> None:
        step = round(step_s * sample_rate)
        window = np.sin(np.pi * np.arange(2 * step) / (2 * step)).astype(np.float32) ** 2
        frames = sliding_window_view(np.pad(dry, (step, 2 * step)), 2 * step)[::step]
        active = np.flatnonzero(frames.any(axis=1))
        # Besides its pulses, each pose holds a response of about sixteen pulses' length.
        n_pulses = len(part.gains) if isinstance(part, Images) else 0
        size = max(BATCH_VALUES // round(len(heard) * PULSE_S * sample_rate * (n_pulses + 16)), 1)
        for first in range(0, len(active), size):
            batch = active[first : first + size]
            times = batch * step / sample_rate
            poses = np.hstack([source.at(times), facing.at(times)])
            poses, which = np.unique(poses, axis=0, return_inverse=True)
            starts, taps = respond(part, poses[:, :3], poses[:, 3])
            pieces = fftconvolve((frames[batch] * window)[:, None], taps[which], axes=-1)
            for start, piece in zip(starts[which] + (batch - 1) * step, pieces, strict=True):
                slot = heard[:, max(start, 0) : start + piece.shape[1]]
                slot += piece[:, max(-start, 0) :][:, : slot.shape[1]]

    add(box.images[:1], _DIRECT_STEP_S)
    if box.order:
        add(box.images[1:], REFLECTION_STEP_S)
    if tail is not None:
        add(tail, REFLECTION_STEP_S)
    return heard
