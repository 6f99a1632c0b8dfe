"""What the post-filter's network sees, and the spectra that its outputs weight.

Training and inference share this module. Spectra are (signals, frames, N_BINS).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from dansf_audio.enhancer.postfilter.transform import Samples, Spectra

# A node's signals: the first pass's output, the spatial filter's output, and the reference
# microphone without and with its late reverberation.
OUTPUT, FUSED, EARLY, RAW = range(4)
N_SIGNALS = 4
N_BINS = 256  # up to 8 kHz
N_FEATURES = 16
N_TAPS = 5

LEVEL_HOPS = 375  # the level is a mean over 6 s
_RAW_LEVEL_SHARE = 0.02
# The usual fall of speech with frequency, as the power of a bin in speech of unit power.
_SPEECH_POWER = (0.02 / (1 + np.arange(N_BINS) / 16) ** 1.5).astype(np.float32)
_FLOOR = np.float32(1e-6)  # of that power
_LOUDNESS_EXPONENT = 0.15


def running_level(signals: Samples, hop: int) -> Samples:
    """(frames,): the amplitude of the speech around each frame. signals: (signals, hops * hop)"""
    hops = signals[[OUTPUT, RAW]].reshape(2, -1, hop)
    output, raw = np.square(hops, dtype=float).mean(axis=2)
    power = uniform_filter1d(output + _RAW_LEVEL_SHARE * raw, LEVEL_HOPS, mode="reflect")
    # The running sum leaves rounding errors in digital silence, which may be negative.
    return np.sqrt(np.maximum(power[1:], 1e-12 * power.max() + 1e-40)).astype(np.float32)


def features(spectra: Spectra, level: Samples) -> NDArray[np.float32]:
    """(frames, bins, features). They depend neither on the level nor on a bin's own phase."""
    scaled = spectra / (level[:, None] * np.sqrt(_SPEECH_POWER))
    _, fused, early, raw = scaled
    powers = _power(scaled) + _FLOOR
    logarithms = np.log(powers)

    out = np.empty((N_FEATURES, *fused.shape), np.float32)
    out[:N_SIGNALS] = 0.25 * logarithms + 0.8
    out[4] = 2 * np.exp(_LOUDNESS_EXPONENT * logarithms[OUTPUT]) - 1
    out[5] = 4 * np.sqrt(powers[OUTPUT] / (powers[OUTPUT] + powers[FUSED])) - 2
    others = (early - fused, raw - early, _shifted(fused, 1), _shifted(fused, -1))
    for index, other in enumerate([*others, _shifted(fused.T, 1).T]):
        coherence = other * fused.conj() * (3 / (_power(other) + powers[FUSED]))
        out[6 + 2 * index], out[7 + 2 * index] = coherence.real, coherence.imag
    return np.moveaxis(out, 0, -1)


def taps(spectra: Spectra) -> Spectra:
    """(taps, frames, bins): three frames of the fused signal, and what each stage removed."""
    _, fused, early, raw = spectra
    return np.stack([fused, _shifted(fused, 1), _shifted(fused, -1), early - fused, raw - early])


def conditions(*, dereverberates: bool, selects: bool) -> NDArray[np.float32]:
    """What the network is told of the settings."""
    return np.array([dereverberates, selects], np.float32)


def _power(spectra: Spectra) -> NDArray[np.float32]:
    return spectra.real**2 + spectra.imag**2


def _shifted(values: Spectra, step: int) -> Spectra:
    """Moved one place along the first axis, with zeros in the place that is left."""
    moved = np.roll(values, step, axis=0)
    moved[0 if step > 0 else -1] = 0
    return moved
