"""Groups of microphones and their plane-wave responses: in free field, or on a rigid sphere."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import rfftfreq
from scipy.special import eval_legendre, spherical_jn, spherical_yn

from dansf_audio.layout import SPEED_OF_SOUND_M_S
from dansf_audio.simulation.shoebox import Real

Spectra = NDArray[np.complex64]

HEAD_RADIUS_M = 0.0875
_EAR_SPACING_M = 0.0076  # between the microphones of a behind-the-ear device
_N_ANGLES = 721


class Head(Hashable, Protocol):
    """A head model. In its own frame, x is to the front, y to the left and z up."""

    @property
    def positions(self) -> Real:
        """(microphones, 3) metres from the centre, the left ear's first."""

    def spectra(self, directions: Real, sample_rate: int, n_fft: int) -> Spectra:
        """(..., microphones, bins) for unit vectors (..., 3) that point at the sources."""


@dataclass(frozen=True, eq=False)
class OpenArray:
    """Omnidirectional microphones that cast no shadow, at `positions` (microphones, 3)."""

    positions: Real


@dataclass(frozen=True)
class SphereHead:
    """A rigid sphere with a row of microphones at each ear, the front one first."""

    microphones_per_ear: int = 1
    radius_m: float = HEAD_RADIUS_M

    @property
    def positions(self) -> Real:
        places = np.arange(self.microphones_per_ear) - (self.microphones_per_ear - 1) / 2
        left = np.pi / 2 + places * _EAR_SPACING_M / self.radius_m
        return self.radius_m * unit_vectors(np.concatenate([left, -left]), 0.0)

    def spectra(self, directions: Real, sample_rate: int, n_fft: int) -> Spectra:
        angles = np.arccos(np.clip(directions @ self.positions.T / self.radius_m, -1, 1))
        rows = np.rint(angles / np.pi * (_N_ANGLES - 1)).astype(int)
        return _sphere_table(self.radius_m, sample_rate, n_fft)[rows]


@dataclass(frozen=True, eq=False)
class Receiver:
    """A head or an array in a room. It faces `facing_deg` anticlockwise from +x."""

    model: Head | OpenArray
    position: Sequence[float]
    facing_deg: float = 0.0

    @property
    def microphones(self) -> Real:
        """(microphones, 3) in the room."""
        return np.asarray(self.position) + rotate(self.model.positions, self.facing_deg)


def rotate(points: Real, degrees: ArrayLike) -> Real:
    """Turn (..., 3) anticlockwise about the z axis."""
    flat = (points[..., 0] + 1j * points[..., 1]) * np.exp(1j * np.radians(degrees))
    return np.stack(np.broadcast_arrays(flat.real, flat.imag, points[..., 2]), axis=-1)


def unit_vectors(azimuth: ArrayLike, elevation: ArrayLike) -> Real:
    """(..., 3) from angles in radians."""
    flat = np.cos(elevation)
    parts = flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def even_directions(count: int) -> Real:
    """(count, 3) unit vectors that share the sphere equally: a Fibonacci lattice."""
    steps = np.arange(count) + 0.5
    return unit_vectors(np.pi * (1 + 5**0.5) * steps, np.arcsin(1 - 2 * steps / count))


@lru_cache(maxsize=16)
def _sphere_table(radius_m: float, sample_rate: int, n_fft: int) -> Spectra:
    """(angles, bins) Rayleigh's series: pressure on the sphere over that with no sphere."""
    size = 2 * np.pi * rfftfreq(n_fft, 1 / sample_rate)[1:] * radius_m / SPEED_OF_SOUND_M_S
    orders = np.arange(int(1.2 * size[-1]) + 12)[:, None]
    # Orders far above the size add nothing, and their Hankel functions overflow.
    needed = orders < 1.2 * size + 12
    used = np.where(needed, orders, 0)
    slope = spherical_jn(used, size, True) - 1j * spherical_yn(used, size, True)
    terms = needed * (2 * orders + 1) * 1j ** (orders - 1) / (size**2 * slope)
    table = np.ones((_N_ANGLES, len(size) + 1), np.complex64)
    table[:, 1:] = eval_legendre(orders, np.cos(np.linspace(0, np.pi, _N_ANGLES))).T @ terms
    return table
