"""The directions that speech comes from, in a short stretch of frames.

This is SRP-PHAT with four changes. A bin counts as far as it holds speech and is an onset, in
which the direct sound is ahead of the reflections. Its steered response is raised to a power, so
that it supports only directions that fit it well. The mean response of the bins without speech is
subtracted, which removes machines and the bias of diffuse sound. And the bins that one peak
explains are left out of the search for the next.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real
from dansf_audio.dsp.simd import LANES, MAX_LANES, conj, load, maximum, power, splat, store
from dansf_audio.enhancer.locating.array_model import STEP_DEG, ArrayModel, wrapped
from dansf_audio.enhancer.targets.cue import rate_per_hop

_LOWEST_HZ, _HIGHEST_HZ = 300, 7500
_DEAD_BELOW = 1e-4  # of the loudest microphone's power
_ONSET, _BEFORE_S = 2.0, 0.03  # an onset has this many times the mean power of this time before
_LEAST_WEIGHT = 0.02  # bins with less are left out, which saves most of the work
_WINDOW_SEARCHES, _BACKGROUND_SEARCHES = 2, 30
# A mask takes a machine for speech now and then. So a peak has to exceed this many frames of what
# the background has from its direction.
_MACHINE_FRAMES = 2.0
_MOST_PEAKS = 3
_EXPLAINED_FIT = 0.1  # a bin that fits a peak this well keeps a quarter of its weight


class Peak(NamedTuple):
    """A direction, and about how many bins hold an onset of nothing but speech from there."""

    azimuth_deg: float
    strength: float


class DirectionSearch:
    """`add` each frame, and `search` about ten times a second."""

    def __init__(self, model: ArrayModel, framing: Framing) -> None:
        self._model, hertz = model, framing.frequencies
        highest_hz = min(_HIGHEST_HZ, 0.47 * framing.sample_rate)
        self._bins = slice(*np.searchsorted(hertz, [_LOWEST_HZ, highest_hz]))
        self._bands = framing.bands[:, self._bins].copy()
        turns = np.array([model.phases(each) for each in hertz[self._bins]], np.float32)
        self._n_directions = turns.shape[2]
        turns = np.pad(turns, [(0, 0), (0, 0), (0, -self._n_directions % MAX_LANES)])
        self._steering = np.exp(1j * turns).astype(np.complex64)  # (bins, microphones, directions)
        self._rate = rate_per_hop(framing, _BEFORE_S)
        self._before = np.zeros(len(turns), np.float32)
        self._background = np.zeros((len(turns), self._n_directions), np.float32)
        self._background_weight = np.zeros(len(turns), np.float32)
        self._frames: list[tuple[Complex, Real, Real]] = []
        self._window: deque[tuple[Real, Real, np.ndarray]] = deque(maxlen=_WINDOW_SEARCHES)

    def add(self, spectra: Complex, presence: Real) -> None:
        """spectra: (microphones, bins); presence: (bands,) the share of speech."""
        spectra = spectra[:, self._bins]
        powers = spectra.real**2 + spectra.imag**2
        totals = powers.sum(axis=1)
        live = totals > _DEAD_BELOW * totals.max()
        if np.count_nonzero(live) < 2:
            return
        level, speech = powers.sum(axis=0) + TINY, presence @ self._bands
        if not self._before.any():  # the start of a stream is no onset
            self._before = level.copy()
        onset = np.maximum(1 - _ONSET * self._before / level, 0)
        self._before += self._rate * (level - self._before)
        phases = spectra * (live[:, None] / np.sqrt(powers + TINY))
        self._frames.append((phases.T, onset * speech**2, (1 - speech) ** 4))

    def search(self) -> list[Peak]:
        """The peaks of the frames of this call and the one before, strongest first."""
        if not self._frames:
            self._window.clear()
            return []
        phases, weights, noise = map(np.array, zip(*self._frames, strict=True))
        self._frames = []
        self._learn_background(phases, noise)
        frames, bins = np.nonzero(weights > _LEAST_WEIGHT)
        self._window.append((self._fits(phases[frames, bins], bins), weights[frames, bins], bins))
        fits, weights, bins = map(np.concatenate, zip(*self._window, strict=True))
        peaks, shape = [], self._model.delays_s.shape[:2]
        machines = self._background.sum(axis=0)
        machines = np.maximum(machines - np.median(machines), 0)
        for _ in range(_MOST_PEAKS):
            per_bin = np.bincount(bins, weights, len(self._background)).astype(np.float32)
            response = weights @ fits - per_bin @ self._background
            best = int((response.reshape(shape).T * self._model.preferences).T.argmax())
            elevation, azimuth = divmod(best, shape[1])
            row = response.reshape(shape)[elevation]
            strength = row[azimuth] - row.mean() - _MACHINE_FRAMES * machines[best]
            peaks.append(Peak(self._interpolate(row, azimuth), float(strength)))
            weights = weights * (_EXPLAINED_FIT / (_EXPLAINED_FIT + fits[:, best])) ** 2
        return sorted(peaks, key=lambda peak: -peak.strength)

    def _fits(self, phases: Complex, bins: np.ndarray) -> Real:
        """(bins, microphones) to (bins, directions)."""
        out = np.empty((len(bins), self._steering.shape[2]), np.float32)
        _fit(self._steering, np.ascontiguousarray(phases), np.ascontiguousarray(bins), out)
        return out[:, : self._n_directions]

    def _learn_background(self, phases: Complex, noise: Real) -> None:
        """Take, at each frequency, the frame that has the least speech."""
        frames, bins = noise.argmax(axis=0), np.arange(noise.shape[1])
        weights = noise[frames, bins]
        self._background_weight += weights - self._background_weight / _BACKGROUND_SEARCHES
        change = self._fits(phases[frames, bins], bins) - self._background
        self._background += (weights / (self._background_weight + 0.5))[:, None] * change

    def _interpolate(self, row: Real, index: int) -> float:
        """The top of a parabola through a peak and its neighbours."""
        shift = 0.0
        if self._model.facing_deg is None or 0 < index < len(row) - 1:
            left, top, right = row.take([index - 1, index, index + 1], mode="wrap").tolist()
            shift = (right - left) / (2 * (2 * top - left - right) + TINY)
        return wrapped(float(self._model.azimuths_deg[index] + STEP_DEG * shift))


@kernel
def _fit(steering: Complex, phases: Complex, bins: np.ndarray, out: Real) -> None:
    """Write how well each direction fits each bin's phases: 1 at best, and 0 if far off.

    It is the fourth power of the mean cosine of the phase errors, over all pairs of microphones.
    """
    for row in range(len(bins)):
        count = np.float32(0)
        for microphone in range(phases.shape[1]):
            count += phases[row, microphone].real ** 2 + phases[row, microphone].imag ** 2
        scale = np.float32(1 / np.maximum(count * (count - 1), 2))
        for first in range(0, out.shape[1], LANES):
            beam = splat(0j)
            for microphone in range(phases.shape[1]):
                beam += (
                    conj(load(steering, (bins[row], microphone, first))) * phases[row, microphone]
                )
            fit = maximum((power(beam) - splat(count)) * scale, splat(0.0))
            fit = fit * fit
            store(out, (row, first), fit * fit)
