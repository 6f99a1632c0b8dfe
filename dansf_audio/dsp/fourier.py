"""Real Fourier transforms of short frames, with spectra padded to whole SIMD vectors.

SciPy spends several times as long on each call as on transforming a few frames of 512 samples. So
short frames whose length is a power of two go through a compiled transform of two passes: 16 points
across a vector's lanes, and radix-2 butterflies between vectors.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.simd import LANES, MAX_LANES, conj, fma, imag, load, real, splat, store

_RADIX = MAX_LANES
_COMPILED_LENGTHS = (256, 512, 1024)

Frames = NDArray[np.float32]
Spectra = NDArray[np.complex64]


class Fourier:
    """Transforms of `length` samples along the last axis. Any number of threads may share one."""

    def __init__(self, length: int) -> None:
        self.length, self.n_bins = length, (length // 2 // MAX_LANES + 1) * MAX_LANES
        self._compiled = length in _COMPILED_LENGTHS
        self._ones = np.ones(length, np.float32)
        # The first pass's matrix, the twiddles between the passes, and the butterflies' roots.
        rest = length // _RADIX
        steps = np.concatenate([np.arange(_RADIX) * rest, np.arange(rest)])
        exponents = np.append(np.outer(steps, np.arange(_RADIX)), _RADIX * np.arange(rest))
        roots = np.exp(-2j * np.pi * exponents / length)
        self._roots = np.array([roots.real, roots.imag], np.float32)
        bits = rest.bit_length() - 1
        self._order = np.array([int(f"{n:0{bits}b}"[::-1], 2) for n in range(rest)])

    def windowed(self, rows: Frames, start: int, window: Frames) -> Spectra:
        """The spectra of the frames that begin at `start` in the contiguous (rows, samples)."""
        out = np.empty((len(rows), self.n_bins), np.complex64)
        if self._compiled:
            _forward(rows, start, window, self._roots, self._order, out)
        else:
            half = self.length // 2 + 1
            out[:, :half], out[:, half:] = rfft(rows[:, start : start + self.length] * window), 0
        return out

    def spectra(self, frames: NDArray[np.floating], window: Frames | None = None) -> Spectra:
        """(..., length) to (..., bins)."""
        rows = np.ascontiguousarray(frames, np.float32).reshape(-1, self.length)
        out = self.windowed(rows, 0, self._ones if window is None else window)
        return out.reshape(*frames.shape[:-1], self.n_bins)

    def frames(self, spectra: Spectra) -> Frames:
        """(..., bins) to (..., length)."""
        if not self._compiled:
            return irfft(spectra, self.length)
        rows = np.ascontiguousarray(spectra, np.complex64).reshape(-1, self.n_bins)
        out = np.empty((len(rows), self.length), np.float32)
        _inverse(rows, self._roots, self._order, out)
        return out.reshape(*spectra.shape[:-1], self.length)


@audio_kernel
def _butterflies(work: np.ndarray, roots: np.ndarray) -> None:
    """Transform the vectors in `work`, which stand in bit-reversed order."""
    count, half = len(work), 1
    while half < count:
        for k in range(half):
            at = roots.shape[1] - count + k * (count // (2 * half))
            root = splat(roots[0, at]) + splat(roots[1, at]) * 1j
            for first in range(k, count, 2 * half):
                even, odd = load(work, (first,)), load(work, (first + half,)) * root
                store(work, (first,), even + odd)
                store(work, (first + half,), even - odd)
        half *= 2


@audio_kernel
def _forward(
    rows: np.ndarray,
    start: int,
    window: np.ndarray,
    roots: np.ndarray,
    order: np.ndarray,
    out: np.ndarray,
) -> None:
    rest, length = len(order), len(window)
    frame, work = np.empty(length, np.float32), np.empty((rest, 2, LANES), np.float32)
    for row in range(len(rows)):
        for i in range(0, length, LANES):
            store(frame, (i,), load(rows, (row, start + i)) * load(window, (i,)))
        for lane in range(0, _RADIX, LANES):
            for n in range(rest):
                re = im = splat(0.0)
                for m in range(_RADIX):
                    sample, at = frame[np.uintp(m * rest + n)], m * _RADIX + lane
                    re = fma(sample, load(roots, (0, at)), re)
                    im = fma(sample, load(roots, (1, at)), im)
                at = (_RADIX + n) * _RADIX + lane
                cos, sin = load(roots, (0, at)), load(roots, (1, at))
                store(work, (order[n], 0, 0), re * cos - im * sin)
                store(work, (order[n], 1, 0), re * sin + im * cos)
            _butterflies(work, roots)
            for k in range(rest // 2 + 1):
                store(out, (row, k * _RADIX + lane), load(work, (k,)))
        for f in range(length // 2 + 1, out.shape[1]):
            out[row, f] = 0


@audio_kernel
def _inverse(spectra: np.ndarray, roots: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    """The real part of the forward transform of the conjugate, with the passes the other way."""
    rest, length = len(order), out.shape[1]
    work = np.empty((rest, 2, LANES), np.float32)
    turned = np.empty((rest, 2, _RADIX), np.float32)
    for row in range(len(spectra)):
        for lane in range(0, _RADIX, LANES):
            for k in range(rest // 2):
                store(work, (order[k],), conj(load(spectra, (row, k * _RADIX + lane))))
                store(work, (order[rest // 2 + k],), splat(0j))
            if lane == 0:  # the first and the last bin have no mirror image
                work[0, 0, 0], work[0, 1, 0] = spectra[row, 0].real / 2, 0
                work[1, 0, 0] = spectra[row, length // 2].real / 2
            _butterflies(work, roots)
            for n in range(rest):
                value, at = load(work, (n,)) * (2 / length), (_RADIX + n) * _RADIX + lane
                cos, sin = load(roots, (0, at)), load(roots, (1, at))
                store(turned, (n, 0, lane), real(value) * cos - imag(value) * sin)
                store(turned, (n, 1, lane), real(value) * sin + imag(value) * cos)
        for lane in range(0, _RADIX, LANES):
            for n in range(rest):
                re = im = splat(0.0)
                for k in range(_RADIX):
                    re = fma(turned[n, 0, k], load(roots, (0, k * _RADIX + lane)), re)
                    im = fma(turned[n, 1, k], load(roots, (1, k * _RADIX + lane)), im)
                store(work, (n, 0, 0), re - im)
            for m in range(LANES):
                for n in range(rest):
                    out[row, np.uintp((lane + m) * rest + n)] = work[n, 0, m]
