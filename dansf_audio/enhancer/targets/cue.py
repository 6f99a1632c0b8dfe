"""How much of each band comes from the wanted talker.

In a room, one bin says little of who is speaking, but a whole frame does. So the frame's evidence,
of direction or of nearness, steers two models: of the wanted talker and of all else. They learn how
each really reaches all of the node's inputs, reflections included, and their likelihood ratio then
decides each band. They are complex angular central Gaussians, which describe directions, not
levels.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from dansf_audio.dsp.covariance import RunningCovariance
from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real, cholesky, inner, whiten, zero_matrices

_MEMORY_S = 4.0
_LOADING, _EARLY_LOADING = 3e-4, 0.1
_REFRESH_S = 0.064
_FRAMES_KEPT_AT_A_CHANGE = 2
_MOST_LOG_RATIO = 3.0
_QUIET = 0.01  # of a bin's mean power: fainter frames count for less

# Time constants, then weights in the log odds, fitted on simulated rooms with a rival talker.
_MEAN_S, _QUICK_S, _SLOW_S, _RATIO_S = 1.6, 0.023, 0.072, 0.031
_LEARN_LEAD, _LEARN_RATIO = 4.0, 1.0
_DECIDE_LEAD, _DECIDE_RATIO, _DECIDE_NEW_RATIO = 1.5, 3.5, 0.55
_PRIOR, _NEARNESS_WEIGHT = -0.8, 4.0


class FrameEvidence(NamedTuple):
    """The part of a `Selection` that holds for the whole frame.

    by_direction, by_nearness: how the talker is told from others
    lead, recent_lead: the evidence for the talker in this frame, and its recent mean
    usual_lead: by how much the node's own talker is known to lead
    """

    by_direction: bool
    by_nearness: bool
    lead: float
    recent_lead: float
    usual_lead: float


class Selection(NamedTuple):
    """What a node that keeps one talker knows of who is speaking.

    odds: (bands,) the log odds that the wanted talker is the stronger
    evidence: (2, bands) the measurements in each band that speak for or against that
    """

    odds: NDArray[np.float32]
    evidence: NDArray[np.float32]
    frame: FrameEvidence

    @property
    def final_odds(self) -> NDArray[np.float32]:
        """The odds for a mask that does not weigh the evidence itself.

        Two spatial models describe many people poorly, so nearness also counts directly.
        """
        if not self.frame.by_nearness:
            return self.odds
        band_lead = self.evidence[0]
        return self.odds + _NEARNESS_WEIGHT * (band_lead + np.float32(self.frame.lead))


class Evidence(NamedTuple):
    """What one frame shows. Each value is about 1 for the wanted talker, and -1 for another.

    lead: for the whole frame
    bands: (2, bands) two measurements in each band
    usual_lead: the lead that the node's own talker has had, where that has to be learnt
    """

    lead: float
    bands: Real
    usual_lead: float = 0.0


class Detector(Protocol):
    """Measures a frame's evidence. by_direction: True for direction, and False for nearness."""

    by_direction: bool

    def step(self, spectra: Complex, live: NDArray[np.bool_], active: Real) -> Evidence | None:
        """None if too few inputs are live. active: (bins,) from 0 in a pause to 1."""


def rate_per_hop(framing: Framing, time_s: float) -> float:
    """The step of a running mean with this time constant."""
    return 1 - math.exp(-framing.hop / framing.sample_rate / time_s)


class TalkerCue:
    """Turns each frame into a `Selection`."""

    def __init__(self, detector: Detector, n_inputs: int, framing: Framing) -> None:
        self.detector, n_bins = detector, framing.n_speech_bins
        self._rates = [rate_per_hop(framing, s) for s in (_MEAN_S, _QUICK_S, _SLOW_S, _RATIO_S)]
        self._period = round(_REFRESH_S * framing.sample_rate / framing.hop)
        self._keep = math.exp(-_REFRESH_S / _MEMORY_S)
        self._models = [RunningCovariance(n_inputs, n_bins) for _ in range(2)]
        self._factors = [zero_matrices(n_inputs, n_inputs, n_bins) for _ in range(2)]
        self._frames = np.zeros((self._period, n_inputs, n_bins), np.complex64)
        self._weights = np.zeros((2, self._period, n_bins), np.float32)
        self._pooling = framing.pooling[:n_bins]
        self._narrow, self._wide = _blur(1), _blur(8) @ framing.bands[:, :n_bins]
        self._mean, self._offset = np.zeros((2, n_bins), np.float32)
        self._ratio = np.zeros(N_BANDS, np.float32)
        self._quick = self._slow = 0.0
        self._hops = 0
        self._selection: Selection | None = None

    def step(
        self, spectra: Complex, live: NDArray[np.bool_], *, learns: bool = True
    ) -> Selection | None:
        """spectra: (inputs, bins). None if the talkers cannot be told apart.

        learns: False for a frame to be left out, for which the last selection stands
        """
        if learns:
            self._selection = self._step(spectra, live)
        return self._selection

    def _step(self, spectra: Complex, live: NDArray[np.bool_]) -> Selection | None:
        mean_rate, quick_rate, slow_rate, ratio_rate = self._rates
        slot = self._hops % self._period
        unit = self._frames[slot : slot + 1]
        unit[0] = spectra[: len(live), : len(self._mean)]
        level = inner(unit, unit)[0].real + TINY
        self._mean += max(mean_rate, 1 / (self._hops + 1)) * (level - self._mean)
        active = level / (level + _QUIET * self._mean)
        evidence = self.detector.step(unit[0], live, active)
        if evidence is None:
            return None
        self._quick += quick_rate * (evidence.lead - self._quick)
        self._slow += slow_rate * (evidence.lead - self._slow)

        unit *= level**-0.5
        wanted, other = (
            inner(w, w)[0].real + TINY for w in (whiten(f, unit) for f in self._factors)
        )
        ratio = self._offset + int(np.count_nonzero(live)) * (np.log(other) - np.log(wanted))
        ratio = np.minimum(np.maximum(ratio, -_MOST_LOG_RATIO), _MOST_LOG_RATIO)
        ratio = (ratio * active) @ self._pooling
        share = active * expit(_LEARN_LEAD * self._quick + _LEARN_RATIO * ratio @ self._wide)
        self._weights[0, slot], self._weights[1, slot] = share, active - share
        self._hops += 1
        if slot + 1 == self._period:
            self._refresh(live)

        ratio = ratio @ self._narrow
        self._ratio += ratio_rate * (ratio - self._ratio)
        odds = _DECIDE_RATIO * self._ratio + _DECIDE_NEW_RATIO * ratio
        odds += _DECIDE_LEAD * self._slow + _PRIOR
        whole_frame = FrameEvidence(
            by_direction=self.detector.by_direction,
            by_nearness=not self.detector.by_direction,
            lead=evidence.lead,
            recent_lead=self._slow,
            usual_lead=evidence.usual_lead,
        )
        return Selection(odds, evidence.bands, whole_frame)

    def relearn(self) -> None:
        """Let new frames soon outweigh the old ones, because the inputs have changed."""
        for model in self._models:
            np.minimum(model.weight, _FRAMES_KEPT_AT_A_CHANGE, out=model.weight)

    def _refresh(self, live: NDArray[np.bool_]) -> None:
        for model, weights in zip(self._models, self._weights, strict=True):
            model.add(self._frames, weights, self._keep)
        scarcity = np.maximum(*(model.scarcity(len(live)) for model in self._models))
        for model, factor in zip(self._models, self._factors, strict=True):
            cholesky(
                model.matrix,
                (_LOADING + _EARLY_LOADING * scarcity).astype(np.float32),
                live,
                factor,
            )
        first, second = (np.einsum("tiil->itl", f[:, :, :, 0])[live] for f in self._factors)
        self._offset = 2 * np.log(first / second).sum(axis=0).ravel()  # from the two determinants


def wanted_presence(presence: Real, odds: Real) -> Real:
    """The presence of the wanted talker alone, from a mask that finds any speech."""
    return _overruled(presence, odds, 1.0) * expit(odds)


def wanted_gains(gain: Real, restore: Real | None, odds: Real) -> tuple[Real, Real | None]:
    """The same for that mask's gains. In doubt, the fused signal stays and nothing is restored."""
    gain = _overruled(gain, odds, 0.75) * np.sqrt(expit(odds + 1))
    return gain, None if restore is None else restore * expit(odds) ** 2


def _overruled(values: Real, odds: Real, most: float) -> Real:
    """Of two voices, a mask may take the wanted one for babble. Strong evidence outweighs that."""
    return values + most * (1 - values) * expit(odds - 1)


def _blur(width: float) -> Real:
    bands = np.arange(N_BANDS)
    weights = np.exp(-0.5 * ((bands[:, None] - bands) / width) ** 2)
    return (weights / weights.sum(axis=0)).astype(np.float32)
