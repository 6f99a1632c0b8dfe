"""The guide to a segment: for every frame and band, which person is the strongest there."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import gaussian_filter
from scipy.special import logit

from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Real
from dansf_audio.enhancer.separation.correlation import N_BINS, analyse
from dansf_audio.enhancer.separation.mixture import fit_mixture
from dansf_audio.enhancer.targets.cue import FrameEvidence, Selection

_BLUR, _RECENT_FRAMES = 0.5, 3.0  # standard deviations, in frames and in bands
_NOISE_WEIGHT = 0.3  # noise counts little against a person, since the mask tells those two apart
_LEAST_SHARE = 0.005
_DEAD_BELOW = 1e-4  # of the loudest input's power
# These give the odds and the evidence the range that a direction's have, which masks know.
_ODDS_SCALE, _ODDS_OFFSET, _SECOND_EVIDENCE = 2.0, 0.5, 0.7


class Guide:
    """Works out each person's `Selection` for all frames of a segment in advance.

    samples: (samples, inputs) the first node's
    activity: (frames, people) the survey's, for the frames of `analyse`
    """

    def __init__(self, samples: Real, activity: Real, framing: Framing) -> None:
        parts = analyse(_split_reference(samples, activity, framing), framing)
        sizes = np.sqrt((parts.real**2 + parts.imag**2) @ framing.pooling[: parts.shape[2]] + TINY)
        levels = sizes.sum(axis=1, keepdims=True)
        shares = gaussian_filter(sizes / levels, (_BLUR, 0, _BLUR))
        people, noise = shares[:, :-1], shares[:, -1:]
        own = (people + 1e-3) / (people.sum(axis=1, keepdims=True) + _NOISE_WEIGHT * noise + 2e-3)
        self._odds = _ODDS_SCALE * logit(own.clip(_LEAST_SHARE, 1 - _LEAST_SHARE)) + _ODDS_OFFSET
        leads = 2 * own - 1
        self._evidence = np.stack([leads, _SECOND_EVIDENCE * leads], axis=2)
        self._leads = (leads * levels).sum(axis=2) / levels.sum(axis=2)
        self._recent_leads = gaussian_filter(self._leads, (_RECENT_FRAMES, 0))

    def selections(self, frame: int) -> list[Selection]:
        """One for each person. Frames outside the segment count as the nearest within."""
        frame = min(max(frame, 0), len(self._odds) - 1)
        rows = self._odds, self._evidence, self._leads, self._recent_leads
        selections = []
        for odds, evidence, lead, recent_lead in zip(*(row[frame] for row in rows), strict=True):
            whole_frame = FrameEvidence(
                by_direction=True,
                by_nearness=False,
                lead=lead,
                recent_lead=recent_lead,
                usual_lead=0.0,
            )
            selections.append(Selection(odds, evidence, whole_frame))
        return selections


def _split_reference(samples: Real, activity: Real, framing: Framing) -> Real:
    """(samples, people + 1): the first live input, shared out among the people and the noise.

    The mixture gets frames of twice the usual length, which hold more of a room's response.
    """
    hop, n_samples = framing.length, len(samples)
    window = np.hanning(2 * hop + 1)[:-1].astype(np.float32)
    n_frames = -(-n_samples // hop) + 1
    n_bins = min(2 * N_BINS, hop)
    spectra = np.empty((n_frames, samples.shape[1], n_bins), np.complex64)
    for row, signal in enumerate(samples.T):
        halves = np.pad(signal, (hop, n_frames * hop - n_samples)).reshape(-1, hop)
        spectra[:, row] = rfft(np.hstack([halves[:-1], halves[1:]]) * window)[:, :n_bins]
    shares = fit_mixture(spectra, activity[np.minimum(2 * np.arange(n_frames), len(activity) - 1)])
    synthesis = window / (window**2 + np.roll(window, hop) ** 2)
    powers = np.mean(samples**2, axis=0)
    reference = spectra[:, np.argmax(powers >= _DEAD_BELOW * powers.max())]
    parts = np.empty((n_samples, shares.shape[1]), np.float32)
    for index in range(shares.shape[1]):
        frames = irfft(shares[:, index].T * reference, 2 * hop) * synthesis
        parts[:, index] = (frames[:-1, hop:] + frames[1:, :hop]).ravel()[:n_samples]
    return parts
