"""Real Fourier transforms of short frames, with spectra padded to whole SIMD vectors.

SciPy spends several times as long on each call as on transforming a few frames of 512 samples. So
short frames go through a compiled transform of two passes: 16 points, and then the rest.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.simd import LANES, MAX_LANES, conj, fma, imag, load, real, splat, store

_RADIX = MAX_LANES
_LONGEST_COMPILED = 768


class Fourier:
    """Transforms of `length` samples along the last axis. Any number of threads may share one."""

    def __init__(self, length: int) -> None:
        self.length, self.n_bins = length, (length // 2 // MAX_LANES + 1) * MAX_LANES
        self._compiled = length % (2 * _RADIX) == 0 and length <= _LONGEST_COMPILED
        if self._compiled:
            rest = length // _RADIX
            shapes = (_RADIX, _RADIX, _RADIX), (rest, _RADIX, length), (rest // 2 + 1, rest, rest)
            first, twiddles, second = (
                np.exp(-2j * np.pi * np.outer(range(rows), range(columns)) / period).astype(
                    np.complex64
                )
                for rows, columns, period in shapes
            )
            self._tables = np.array([first.real, first.imag]), twiddles, second
            self._work_shape = rest, 2, LANES
            self._weights = np.full(self.n_bins, 2 / length, np.float32)
            self._weights[:: length // 2], self._weights[length // 2 + 1 :] = 1 / length, 0

    def spectra(self, frames: NDArray[np.floating]) -> NDArray[np.complex64]:
        """(..., length) to (..., bins)."""
        out = np.empty((*frames.shape[:-1], self.n_bins), np.complex64)
        if self._compiled:
            rows = np.ascontiguousarray(frames, np.float32).reshape(-1, self.length)
            work = np.empty(self._work_shape, np.float32)
            _forward(rows, *self._tables, work, out.reshape(-1, self.n_bins))
        else:
            out[..., : self.length // 2 + 1], out[..., self.length // 2 + 1 :] = rfft(frames), 0
        return out

    def frames(self, spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
        """(..., bins) to (..., length)."""
        if not self._compiled:
            return irfft(spectra, self.length)
        rows = np.ascontiguousarray(spectra, np.complex64).reshape(-1, self.n_bins)
        out = np.empty((*spectra.shape[:-1], self.length), np.float32)
        work = np.empty((self._work_shape[0] + 2, 2, _RADIX), np.float32)
        _inverse(
            rows,
            self._weights,
            *self._tables,
            work,
            work.reshape(-1, 2, LANES),
            out.reshape(-1, self.length),
        )
        return out


@audio_kernel
def _forward(
    frames: np.ndarray,
    first: np.ndarray,
    twiddles: np.ndarray,
    second: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    rest = len(twiddles)
    for row in range(len(frames)):
        for lane in range(0, _RADIX, LANES):
            for n in range(rest):
                re = im = splat(0.0)
                for m in range(_RADIX):
                    sample = frames[row, np.uintp(m * rest + n)]
                    re, im = (
                        fma(sample, load(first, (0, m, lane)), re),
                        fma(sample, load(first, (1, m, lane)), im),
                    )
                store(work, (n,), (re + im * 1j) * load(twiddles, (n, lane)))
            for k in range(len(second)):
                total = splat(0j)
                for n in range(rest):
                    total += load(work, (n,)) * second[k, n]
                store(out, (row, k * _RADIX + lane), total)
        for f in range(frames.shape[1] // 2 + 1, out.shape[1]):
            out[row, f] = 0


@audio_kernel
def _inverse(
    spectra: np.ndarray,
    weights: np.ndarray,
    first: np.ndarray,
    twiddles: np.ndarray,
    second: np.ndarray,
    work: np.ndarray,
    split: np.ndarray,
    out: np.ndarray,
) -> None:
    """`work` and `split` are one buffer: two rows of it by samples, the rest by vectors."""
    rest, base = len(twiddles), 2 * _RADIX // LANES
    for row in range(len(spectra)):
        for f in range(0, spectra.shape[1], LANES):
            store(split, (base + f // LANES,), conj(load(spectra, (row, f))) * load(weights, (f,)))
        for n in range(rest):
            for lane in range(0, _RADIX, LANES):
                total = splat(0j)
                for k in range(len(second)):
                    total += load(split, (base + (k * _RADIX + lane) // LANES,)) * second[k, n]
                total *= load(twiddles, (n, lane))
                store(work, (0, 0, lane), real(total))
                store(work, (0, 1, lane), imag(total))
            for lane in range(0, _RADIX, LANES):
                re = im = splat(0.0)
                for k in range(_RADIX):
                    re = fma(work[0, 0, k], load(first, (0, k, lane)), re)
                    im = fma(work[0, 1, k], load(first, (1, k, lane)), im)
                store(work, (1, 0, lane), re - im)
            for m in range(_RADIX):
                out[row, np.uintp(m * rest + n)] = work[1, 0, m]
