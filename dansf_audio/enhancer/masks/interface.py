"""The interface between a node and whatever tells it where the speech is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.targets.cue import Selection


@dataclass(slots=True)
class Observation:
    """What one node knows of the newest analysis frame. Spectra have shape (bins,).

    node: the node's index in the layout
    end: the input sample just after the frame
    samples: (frame,) the reference microphone, not windowed
    reference: the reference microphone, after dereverberation
    late: what dereverberation took from it, or None if the node keeps reverberation
    fused: the spatial filter's estimate of the speech at the reference microphone
    noise_power: the noise power that the running statistics expect in `fused`
    null_space_power: the power outside the speech subspace, per dimension, in units of its noise
        mean; it follows the noise level while speech goes on, and is 1 with a single channel
    steadiness: near 1 where sound comes from the same place as a hop before, and 0 if diffuse
    null_space_share: the share of the reference's noise that lies outside the speech subspace
    selection: None if the node keeps any speech
    spectra: (inputs, bins) all of the node's inputs
    """

    node: int
    end: int
    samples: NDArray[np.float32]
    reference: NDArray[np.complex64]
    late: NDArray[np.complex64] | None
    fused: NDArray[np.complex64]
    noise_power: NDArray[np.float32]
    null_space_power: NDArray[np.float32]
    steadiness: NDArray[np.float32]
    null_space_share: NDArray[np.float32]
    selection: Selection | None
    spectra: NDArray[np.complex64]


class Estimate(NamedTuple):
    """All have shape (outputs, bands), on the bands of `Framing.bands`, and lie in [0, 1].

    presence: the share of speech at the reference microphone; it weights the statistics
    gain: the output gain for `fused`, for the instant `Framing.gain_lead` samples after `end`,
        less `Framing.gain_lag` hops
    restore: how much of what the spatial filter removed to put back, for the same instant;
        output = gain * (fused + restore * (reference - fused))
    selective: whether these are for the selected talker already, and not for any speech
    """

    presence: NDArray[np.float32]
    gain: NDArray[np.float32]
    restore: NDArray[np.float32] | None = None
    selective: bool = False


class OutputEstimate(NamedTuple):
    """One output's row of an `Estimate`, for the talker that it keeps. All are (bands,)."""

    presence: NDArray[np.float32]
    gain: NDArray[np.float32]
    restore: NDArray[np.float32] | None


class Mask(Protocol):
    """Called once per hop. Outputs are batched for speed, and never see each other's rows."""

    # By how many hops `presence` is behind the newest frame.
    presence_lag: int

    def step(self, observations: Sequence[Observation]) -> Estimate: ...


MaskFactory = Callable[[Framing, int], Mask]  # the second argument is the number of outputs


class NamedMask(ABC):
    """A mask that `Settings.mask` can name, with what the enhancer has to know before it runs.

    whole_take_gain_lag: the hops that its gain looks ahead, where delay does not matter
    least_spatial_gain: the spatial filter passes this much of its first component at least, if
        the mask's gain follows
    is_cheap: whether a second one may run beside the enhancer's, to locate talkers
    """

    presence_lag = 0
    whole_take_gain_lag: ClassVar[int] = 0
    least_spatial_gain: ClassVar[float] = 0.0
    is_cheap: ClassVar[bool] = True

    @abstractmethod
    def __init__(self, framing: Framing, n_outputs: int) -> None: ...

    @abstractmethod
    def step(self, observations: Sequence[Observation]) -> Estimate: ...
