"""A stage: a step of a device's signal path that is neither the spatial filter nor the gain."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.hermitian import Complex, Real
from dansf_audio.dsp.history import History
from dansf_audio.enhancer.masks.interface import Observation, OutputEstimate
from dansf_audio.enhancer.plan import Plan

Rows = range | NDArray[np.intp]


class Signals(Enum):
    """The signals that a stage processes."""

    MICROPHONES = auto()  # before anything is sent; the playback follows them as further rows
    INPUTS = auto()  # the microphones and the streams received, before the spatial filter
    OUTPUTS = auto()  # after the gain


@dataclass(slots=True)
class Frame:
    """One analysis frame of a device's inputs, after all stages.

    end: the input sample just after it
    spectra: (inputs, bins)
    reference: the row of the reference microphone
    usable: False if it is digital silence or holds concealed samples
    heard: the inputs' samples, before the stages that process inputs
    late: (bins,) what dereverberation took from the reference, if it is on
    own_voice: from 0 to 1, how far this ear takes the frame for its wearer's voice
    warning: (bands,) from 0 to 1, how far each holds a warning sound; None if none does
    limiter_gain: that of a fitted ear's limiter, when the frame was analysed
    shifted: the rows whose timing against the reference has just changed
    """

    end: int
    spectra: Complex
    reference: int
    usable: bool
    heard: History
    late: Complex | None = None
    own_voice: float = 0.0
    warning: Real | None = None
    limiter_gain: float = 1.0
    shifted: tuple[int, ...] = ()


class Stage:
    """The audio thread calls `process`, and the control thread all other methods.

    A stage adds no delay. Each method does nothing unless it is overridden.
    signals: what `process` is given, or None for a stage that only revises the mask's estimates
    coefficients: all that `process` needs from the control thread. They are replaced as a whole,
        and never changed
    """

    signals: ClassVar[Signals | None] = None
    coefficients: Any = None

    def __init__(self, plan: Plan, node: int) -> None:
        pass

    @classmethod
    def for_node(cls, plan: Plan, node: int) -> Self | None:
        """The stage of one node, or None if the node has none of this kind."""
        return cls(plan, node)

    def process(self, samples: Real, start: int, coefficients: Any) -> Real:
        """(rows, samples) for the instants from `start` on, to as many samples.

        A block is at most half an analysis frame long, and the result must not depend on where
        blocks begin and end.
        """
        return samples

    def observe(self, frame: Frame) -> None:
        """Each hop, before the mask: see the newest frame, and add what the stage knows of it."""

    def revise(self, frame: Frame, seen: Observation, estimate: OutputEstimate) -> OutputEstimate:
        """Each hop and for each output, after the mask: change what it estimated."""
        return estimate

    def adapt(self, frame: Frame, presence: Real, used: NDArray[np.bool_]) -> None:
        """Learn from a usable frame. These come half a frame apart.

        presence: (bands,) the share of speech that some output wants
        used: (inputs,) those that share sound with the reference
        """

    def drop(self, rows: Rows) -> None:
        """Make it as if these inputs had always been silent."""
