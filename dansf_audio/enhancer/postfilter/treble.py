"""The post-filter's treatment of the band that its network does not hear.

Each bin takes a Wiener gain against its steady noise, which removes a whine during speech too.
The whole band is then turned down where the network keeps nothing just below it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter

from dansf_audio.enhancer.postfilter.transform import Spectra

# The speech that the network learnt from was resampled to 16 kHz, and fades out above this bin.
FIRST_BIN = 232
_GUIDE_BINS = slice(160, FIRST_BIN)  # from 5 kHz
_NOISE_FRAMES, _NOISE_QUANTILE, _NOISE_BIAS = 12, 0.2, 1.35
_PEAK_BINS = 31
_SMOOTHING = (3, 9)  # frames and bins
_FULL_SHARE = 0.5  # of the amplitude; where the network keeps this much, the treble is all kept
_TINY = np.float32(1e-12)


def treble_gains(reference: Spectra, kept: Spectra) -> NDArray[np.float32]:
    """(frames, bins from FIRST_BIN on): the gains for the reference.

    reference: (frames, bins), at a level of about one
    kept: (frames, bins up to FIRST_BIN or more), the network's output at the same level
    """
    power = reference.real**2 + reference.imag**2
    noise = _steady_power(power) + _TINY
    treble = slice(FIRST_BIN, None)
    ratio = uniform_filter(power[:, treble] / noise[treble], _SMOOTHING)
    # Speech is smooth over frequency here, so a bin's own noise says how much of it is speech.
    floor = median_filter(noise[treble], _PEAK_BINS)
    speech = np.maximum(ratio - 1, 0) * floor
    wiener = speech / (speech + noise[treble])

    unsteady = np.maximum((power - noise)[:, _GUIDE_BINS].sum(axis=1), 0)
    unsteady += 0.1 * noise[_GUIDE_BINS].sum()
    share = np.sqrt(np.sum(np.abs(kept[:, _GUIDE_BINS]) ** 2, axis=1) / unsteady)
    return wiener * np.minimum(share / _FULL_SHARE, 1)[:, None]


def _steady_power(power: NDArray[np.float32]) -> NDArray[np.float32]:
    """(bins,): the noise's power, from the quieter stretches that are not digital silence."""
    sounding = power[power.sum(axis=1) > _TINY]
    if not len(sounding):
        return power[0]
    stretches = np.array_split(sounding, max(len(sounding) // _NOISE_FRAMES, 1))
    means = [stretch.mean(axis=0) for stretch in stretches]
    return _NOISE_BIAS * np.quantile(means, _NOISE_QUANTILE, axis=0).astype(np.float32)
