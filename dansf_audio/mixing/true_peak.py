"""A look-ahead limiter that also holds down the peaks between samples."""

from collections.abc import Iterable, Iterator

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from dansf_audio.io.audio_files import Block
from dansf_audio.io.formats.decoder import reblock

_OVERSAMPLING = 4
_ATTACK_S = 0.005
_HOLD_S = 0.02  # longer than a period of the lowest voice, so that its waveform keeps its shape
_RELEASE_DB_S = 80.0
_BLOCK_S, _CONTEXT_S = 4.0, 0.5  # the context is long enough for a release of 38 dB
_MOST_OVERSHOOT = 2.0  # of a true peak over the samples' peak, in speech and music


def limit(
    blocks: Iterable[Block], sample_rate: int, ceiling_db: float, speed: float = 1.0
) -> Iterator[Block]:
    """The (samples, 1) blocks, turned down around each peak above the ceiling, with no delay.

    speed: how many times faster than usual the gain moves, which is louder and less clean
    """
    context = round(_CONTEXT_S * sample_rate)
    incoming = reblock(blocks, round(_BLOCK_S * sample_rate))
    nothing = np.zeros((context, 1), np.float32)
    before, block = nothing, next(incoming, None)
    while block is not None:
        after = next(incoming, None)
        ahead = nothing if after is None else after[:context]
        samples = np.concatenate([before, block, ahead])[:, 0]
        gain = _gain(samples, sample_rate, 10 ** (ceiling_db / 20), speed)
        yield block * gain[context : context + len(block), None]
        before, block = block[-context:], after


def _gain(samples: Block, sample_rate: int, ceiling: float, speed: float) -> NDArray[np.float32]:
    """(samples,) -> the gain for each."""
    peaks = np.abs(samples)
    if _MOST_OVERSHOOT * peaks.max() < ceiling:
        return np.ones_like(samples)
    between = np.abs(soxr.resample(samples, 1, _OVERSAMPLING))
    for phase in range(_OVERSAMPLING):
        peaks = np.maximum(peaks, between[phase::_OVERSAMPLING])
    reduction_db = 20 * np.log10(np.maximum(peaks / ceiling, 1), dtype=float)

    # Each reduction begins early enough to be whole at its peak after the smoothing.
    attack, hold = round(_ATTACK_S * sample_rate / speed), round(_HOLD_S * sample_rate / speed)
    held = maximum_filter1d(reduction_db, attack + hold + 1, origin=(hold - attack) // 2)
    release = np.arange(len(held)) * (_RELEASE_DB_S * speed**2 / sample_rate)
    released = np.maximum.accumulate(held + release) - release
    smooth = uniform_filter1d(uniform_filter1d(released, attack), attack)
    return (10 ** (-smooth / 20)).astype(np.float32)
