"""Evidence for a talker in a known direction, from the phases of a frame's onsets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real
from dansf_audio.dsp.simd import LANES, conj, load, maximum, minimum, power, splat, store
from dansf_audio.enhancer.targets.cue import Evidence, rate_per_hop

_LOWEST_HZ, _HIGHEST_HZ = 250, 7000
_ONSET = 4.0  # times the power just before: weaker rises count for less
_BEFORE_S = 0.013
_LEAD_SCALE = 2.6
# Up to 250 Hz, sound from anywhere is in phase at microphones that are as close as two ears.
_POLARITY_BINS, _POLARITY_S = slice(3, 9), 2.0


class ArrivalDelays(NamedTuple):
    """When sound from each place reaches those inputs of a node whose position is known.

    rows: (inputs,)
    wanted_s: (places, inputs) when direct sound arrives from about the wanted talker's place
    others_s: the same for places that are clearly elsewhere
    """

    rows: NDArray[np.intp]
    wanted_s: NDArray[np.float64]
    others_s: NDArray[np.float64]


def steering_vectors(delays_s: NDArray[np.float64], framing: Framing) -> Complex:
    """The phases of sound that arrives after these delays: (..., inputs) to (..., inputs, bins)."""
    return np.exp(-2j * np.pi * delays_s[..., None] * framing.frequencies).astype(np.complex64)


class DirectionDetector:
    """Compares delay-and-sum beams towards the wanted place with beams towards the others."""

    by_direction = True

    def __init__(self, delays: ArrivalDelays, framing: Framing) -> None:
        self._framing, n_bins = framing, framing.n_speech_bins
        hertz = framing.frequencies[:n_bins]
        inside = (hertz > _LOWEST_HZ) & (hertz < _HIGHEST_HZ)
        self._emphasis = (_LEAD_SCALE * inside / np.sqrt(hertz + 500)).astype(np.float32)
        self._before, self._pooling = np.zeros(n_bins, np.float32), framing.pooling[:n_bins]
        self._rates = rate_per_hop(framing, _BEFORE_S), rate_per_hop(framing, _POLARITY_S)
        self._polarity = np.zeros(len(delays.rows), np.float32)
        self.aim(delays)

    def aim(self, delays: ArrivalDelays) -> None:
        """Turn to another place. The rows must stay the same."""
        self._rows, self._n_wanted = delays.rows, len(delays.wanted_s)
        candidates = steering_vectors(np.vstack([delays.wanted_s, delays.others_s]), self._framing)
        self._candidates = candidates[:, :, : len(self._before)].copy()
        expected = self._candidates[0, :, _POLARITY_BINS]
        self._expected = expected.conj() * expected[0]

    def step(self, spectra: Complex, live: NDArray[np.bool_], active: Real) -> Evidence | None:
        count = int(np.count_nonzero(live[self._rows]))
        if count < 2:
            return None
        known = spectra[self._rows]
        self._correct_polarity(known)
        beams = np.empty((len(self._candidates), known.shape[1]), np.float32)
        parts = np.empty((4, known.shape[1]), np.float32)
        _steer(self._candidates, self._n_wanted, known, beams, parts)
        level = parts[0] + TINY
        rising = active / (level + _ONSET * self._before)
        self._before += self._rates[0] * (level - self._before)
        scores = beams @ (rising * self._emphasis)
        lead = (scores[: self._n_wanted].max() - scores[self._n_wanted :].max()) / (count - 1)

        total, wanted, others, spread = parts @ self._pooling + TINY
        blocked = np.maximum(1 - wanted / (count * total), 1e-3)
        bands = np.array([2 * (wanted - others) / spread, -1 - 0.6 * np.log(blocked)])
        return Evidence(float(lead), bands)

    def _correct_polarity(self, known: Complex) -> None:
        """Invert the rows that are wired the other way round than the first."""
        low = known[:, _POLARITY_BINS]
        cross = low * low[0].conj() * self._expected
        agreement = (cross.real / (np.abs(cross) + TINY)).sum(axis=1)
        self._polarity += self._rates[1] * (agreement - self._polarity)
        known[self._polarity < -0.05] *= -1


@kernel
def _steer(candidates: Complex, n_wanted: int, spectra: Complex, beams: Real, parts: Real) -> None:
    """Write each candidate's delay-and-sum power, (candidates, bins).

    parts: (4, bins) gets the inputs' power, the best wanted beam, the mean of the other beams, and
        the range of all beams
    """
    for f in range(0, spectra.shape[1], LANES):
        total = wanted = others = highest = splat(0.0)
        lowest = splat(np.inf)
        for row in range(len(spectra)):
            total += power(load(spectra, (row, f)))
        for index in range(len(candidates)):
            beam = splat(0j)
            for row in range(len(spectra)):
                beam += conj(load(candidates, (index, row, f))) * load(spectra, (row, f))
            value = power(beam)
            store(beams, (index, f), value)
            lowest, highest = minimum(value, lowest), maximum(value, highest)
            if index < n_wanted:
                wanted = maximum(value, wanted)
            else:
                others += value
        store(parts, (0, f), total)
        store(parts, (1, f), wanted)
        store(parts, (2, f), others / (len(candidates) - n_wanted))
        store(parts, (3, f), highest - lowest + total * 1e-4)
