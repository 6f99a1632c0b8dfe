"""Masks that users bring: a function for the presence, or an object in place of a named mask."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real
from dansf_audio.enhancer.masks.interface import Estimate, MaskFactory, Observation
from dansf_audio.errors import UserError

# From the node, its inputs' spectra and the end of their frame to the share of speech in each bin.
PresenceFunction = Callable[[int, Complex, int], ArrayLike]

_ROUNDING = 1e-6
_LOW_DELAY_EXPONENT = 0.25  # the gain then acts on later sound than it has seen, so it is gentler


def choose_mask(mask: MaskFactory | None, presence: PresenceFunction | None) -> MaskFactory | None:
    """The factory for whichever of the two is given, or None for neither."""
    if presence is None:
        return mask and partial(CheckedMask, mask)
    if mask is not None:
        raise UserError("presence takes the place of the mask: give only one of the two")
    if not callable(presence):
        raise UserError("presence is no function: give one of (node, spectra, end)")
    return partial(FunctionMask, presence)


class FunctionMask:
    """The presence is a function's. The gain is the Wiener gain for the speech that it implies."""

    presence_lag = 0

    def __init__(self, function: PresenceFunction, framing: Framing, n_outputs: int) -> None:
        self._function, self._n_bins = function, framing.n_audio_bins
        self._pooling = framing.extended_pooling[: self._n_bins]
        self._bands = framing.bands[:, : self._n_bins]
        self._exponent = _LOW_DELAY_EXPONENT if framing.low_delay else 1.0

    def step(self, observations: Sequence[Observation]) -> Estimate:
        shares = np.array([self._call(seen) for seen in observations])
        reference = np.array([seen.reference[: self._n_bins] for seen in observations])
        fused = np.array([seen.fused[: self._n_bins] for seen in observations])
        speech = (shares * _power(reference)) @ self._pooling
        presence = np.minimum(speech / (_power(reference) @ self._pooling), 1)
        restore = presence**2  # where the reference is nearly clean, the spatial filter only harms
        kept = fused + restore @ self._bands * (reference - fused)
        gain = np.minimum(speech / (_power(kept) @ self._pooling), 1)
        return Estimate(presence, np.power(gain, self._exponent, dtype=np.float32), restore)

    def _call(self, seen: Observation) -> Real:
        if seen.end <= 0:  # the frame lies before the first sample
            return np.zeros(self._n_bins, np.float32)
        shares = self._function(seen.node, seen.spectra[:, : self._n_bins].copy(), seen.end)
        what = f"the presence of node {seen.node} at sample {seen.end}"
        return _checked_shares(shares, (self._n_bins,), what)


class CheckedMask:
    """A user's mask, whose estimates are checked before any kernel reads them."""

    def __init__(self, make_mask: MaskFactory, framing: Framing, n_outputs: int) -> None:
        self._mask, self._shape = make_mask(framing, n_outputs), (n_outputs, N_BANDS)
        self.presence_lag = self._mask.presence_lag

    def step(self, observations: Sequence[Observation]) -> Estimate:
        presence, gain, restore, selective = self._mask.step(observations)
        if restore is not None:
            restore = _checked_shares(restore, self._shape, "the mask's restore")
        return Estimate(
            presence=_checked_shares(presence, self._shape, "the mask's presence"),
            gain=_checked_shares(gain, self._shape, "the mask's gain"),
            restore=restore,
            selective=selective,
        )


def _checked_shares(values: ArrayLike, shape: tuple[int, ...], what: str) -> Real:
    cure = f"give real numbers from 0 to 1, of shape {shape}"
    try:
        shares = np.asarray(values)
    except ValueError:
        raise UserError(f"{what} is no array: {cure}") from None
    if shares.dtype.kind not in "biuf":
        raise UserError(f"{what} is {'None' if values is None else shares.dtype}: {cure}")
    if shares.shape != shape:
        raise UserError(f"{what} has shape {shares.shape}: {cure}")
    wrong = shares[~((shares >= -_ROUNDING) & (shares <= 1 + _ROUNDING))]
    if wrong.size:
        raise UserError(f"{what} holds {'NaN' if np.isnan(wrong[0]) else wrong[0]}: {cure}")
    return np.clip(shares.astype(np.float32, "C"), 0, 1)


def _power(spectra: Complex) -> Real:
    return np.abs(spectra) ** 2 + TINY
