"""The side data: a node's speech presence and output gain for one frame, and how peers use them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import N_BANDS

# A level per band for the presence, and then for the square root of the gain. A neighbour that
# needs only one of the two is sent that row alone.
SideInfo = NDArray[np.uint8]
Bands = NDArray[np.float32]
PRESENCE, GAIN = 0, 1

_MEAN_S, _AGREEMENT_S = 1.0, 3.0
# A peer's estimate counts from the first correlation with the node's own, and fully from the
# second.
_LOWEST_CORRELATION, _FULL_CORRELATION = 0.22, 0.37
_LEAST_VARIANCE = 2e-3  # steady estimates show no agreement


@dataclass(frozen=True)
class SideFormat:
    """The resolution of the side data: levels of 8 or 4 bits in some bands."""

    n_bands: int = N_BANDS
    bits: int = 8

    @property
    def coarse(self) -> bool:
        return self.bits < 8

    @property
    def n_bytes(self) -> int:
        """For one row."""
        return self.n_bands * self.bits // 8

    def encode(self, presence: Bands, gain: Bands) -> tuple[Bands, SideInfo]:
        """The presence and the root of the gain, (2, bands), and their levels, (2, n_bands)."""
        return _encode(presence, gain, 2**self.bits - 1, self.n_bands)

    def spread(self, levels: Bands) -> Bands:
        """Levels, (n_bands,), as values in all bands."""
        values = np.interp(self.places, np.arange(self.n_bands), levels) / (2**self.bits - 1)
        return values.astype(np.float32)

    def to_bytes(self, levels: SideInfo) -> bytes:
        flat = levels.reshape(-1)
        return (flat[::2] << 4 | flat[1::2] if self.coarse else flat).tobytes()

    def from_bytes(self, data: bytes) -> SideInfo:
        """(rows, n_bands)."""
        flat = np.frombuffer(data, np.uint8)
        flat = np.stack([flat >> 4, flat & 15], axis=1) if self.coarse else flat.copy()
        return flat.reshape(flat.size // self.n_bands, self.n_bands)

    @cached_property
    def places(self) -> Bands:
        """Where each of all bands lies among these, as a fractional index."""
        centres = np.arange(N_BANDS).reshape(self.n_bands, -1).mean(axis=1)
        return np.interp(np.arange(N_BANDS), centres, np.arange(self.n_bands)).astype(np.float32)


COARSEST = SideFormat(10, 4)


def choose_side_format(kbps: float | None, hops_per_second: float) -> SideFormat:
    """The finest format whose two rows leave two thirds of a link's capacity to its streams."""
    for form in (SideFormat(), SideFormat(40, 4)):
        if kbps is None or 2 * 8 * form.n_bytes * hops_per_second <= 1000 * kbps / 3:
            return form
    return COARSEST


class PeerAverage:
    """The mean of a node's own estimate and those of its peers, as far as they agree with it.

    Nodes that hear the same speech improve each other's estimates. Nodes that hear different
    people, as in a call, would spoil them. So a peer's weight follows from the correlation between
    its estimates and the node's own over the last seconds, and starts at zero.
    """

    def __init__(self, n_nodes: int, form: SideFormat, hop_s: float) -> None:
        self._places, top = form.places, 2**form.bits - 1
        self._means = np.zeros((n_nodes, 2, form.n_bands), np.float32)
        self._moments = np.zeros((n_nodes, 4))
        least = _LEAST_VARIANCE * form.n_bands * top**2
        self._constants = top, hop_s / _MEAN_S, hop_s / _AGREEMENT_S, least

    def mean(
        self, values: Bands, own: SideInfo, peers: Sequence[int], rows: Sequence[SideInfo]
    ) -> Bands:
        """The node's own `values`, (bands,), moved towards what it has heard.

        own: (n_bands,) the same values as the node sends them
        rows: each peer's row of the same kind
        """
        if not peers:
            return values
        state = self._means, self._moments, self._places
        return _mean(values, own, np.array(peers), np.array(rows), *state, *self._constants)


@kernel
def _encode(presence: Bands, gain: Bands, top: int, n_bands: int) -> tuple[Bands, SideInfo]:
    values, levels = np.empty((2, N_BANDS), np.float32), np.empty((2, n_bands), np.uint8)
    for band in range(N_BANDS):
        values[PRESENCE, band], values[GAIN, band] = presence[band], np.sqrt(gain[band])
    size = N_BANDS // levels.shape[1]
    for row in range(2):
        for band in range(levels.shape[1]):
            total = 0.0
            for index in range(band * size, (band + 1) * size):
                total += values[row, index]
            levels[row, band] = total * (top / size) + 0.5
    return values, levels


@kernel
def _mean(
    values: Bands,
    own: SideInfo,
    peers: np.ndarray,
    rows: SideInfo,
    means: np.ndarray,
    moments: np.ndarray,
    places: Bands,
    top: int,
    mean_rate: float,
    rate: float,
    least_variance: float,
) -> Bands:
    change, out = np.zeros(len(own), np.float32), np.empty(N_BANDS, np.float32)
    total = 1.0
    for index, peer in enumerate(peers):
        weight = _weigh(
            own, rows[index], means[peer], moments[peer], mean_rate, rate, least_variance
        )
        total += weight
        for band in range(len(own)):
            change[band] += weight * (np.float32(rows[index, band]) - np.float32(own[band]))
    for band in range(N_BANDS):
        low = min(int(places[band]), len(change) - 2)
        step = change[low] + (places[band] - low) * (change[low + 1] - change[low])
        out[band] = min(max(values[band] + step / (total * top), 0.0), 1.0)
    return out


@kernel
def _weigh(
    own: np.ndarray,
    other: np.ndarray,
    means: np.ndarray,
    moments: np.ndarray,
    mean_rate: float,
    rate: float,
    least_variance: float,
) -> float:
    """Update the correlation with one peer, and return its weight."""
    moments[3] += 1
    mean_rate, rate = max(mean_rate, 1 / moments[3]), max(rate, 1 / moments[3])
    first = second = both = 0.0
    for band in range(len(own)):
        a, b = own[band] - means[0, band], other[band] - means[1, band]
        means[0, band] += mean_rate * a
        means[1, band] += mean_rate * b
        first, second, both = first + a * a, second + b * b, both + a * b
    if moments[3] > 1:
        moments[0] += rate * (first - moments[0])
        moments[1] += rate * (second - moments[1])
        moments[2] += rate * (both - moments[2])
    spread = math.sqrt((moments[0] + least_variance) * (moments[1] + least_variance))
    excess = moments[2] / spread - _LOWEST_CORRELATION
    return min(max(excess / (_FULL_CORRELATION - _LOWEST_CORRELATION), 0.0), 1.0)
