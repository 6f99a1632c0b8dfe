"""Streams as 8.5 bits a sample, each block by itself.

A block's cosine transform is cut into runs, and each run is rounded to signed bytes at a scale of
its own. So the rounding noise follows the spectrum, more than 40 dB below it, at any level.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct, idct

from dansf_audio.dsp.compiled import audio_kernel

_RUN = 16
_LARGEST = 127
# The size of a step for each value of a scale's byte: silence, and then 1.5 dB apart.
_STEPS = np.append(0, 2 ** ((np.arange(1, 256) - 160) / 4) / _LARGEST).astype(np.float32)


def packed_size(n_streams: int, count: int) -> int:
    return n_streams * _runs(count) * (1 + _RUN)


def pack(streams: NDArray[np.float32]) -> bytes:
    """streams: (streams, samples)"""
    coefficients = dct(streams, n=_runs(streams.shape[1]) * _RUN, norm="ortho")
    return _round(coefficients.reshape(-1, _RUN), _STEPS).tobytes()


def unpack(data: bytes, n_streams: int, count: int) -> NDArray[np.float32]:
    """(streams, count). Any bytes of the right size give finite samples."""
    runs = np.frombuffer(data, np.uint8).reshape(-1, 1 + _RUN)
    coefficients = runs[:, 1:].view(np.int8) * _STEPS[runs[:, :1]]
    return idct(coefficients.reshape(n_streams, -1), norm="ortho", overwrite_x=True)[:, :count]


def _runs(count: int) -> int:
    return -(-count // _RUN)


@audio_kernel
def _round(runs: np.ndarray, steps: np.ndarray) -> np.ndarray:
    out = np.zeros((len(runs), 1 + _RUN), np.uint8)
    for index, run in enumerate(runs):
        scale = min(np.searchsorted(steps, np.abs(run).max() / _LARGEST), len(steps) - 1)
        out[index, 0] = scale
        for i in range(_RUN if scale else 0):
            value = min(max(run[i] / steps[scale], -_LARGEST), _LARGEST)
            out[index, 1 + i] = round(value) & 0xFF
    return out
