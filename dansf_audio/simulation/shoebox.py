"""A box-shaped room: its image sources, from pyroomacoustics, and its rate of decay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from math import ceil, floor, log, prod

import numpy as np
from numpy.typing import NDArray

from dansf_audio.errors import UserError
from dansf_audio.layout import SPEED_OF_SOUND_M_S

Real = NDArray[np.floating]

OCTAVES_HZ = np.array([125.0, 250, 500, 1000, 2000, 4000, 8000])
SURFACES = ("west", "east", "south", "north", "floor", "ceiling")
MAX_RT60_S = 6.0
DEFAULT_ORDER = 4

_MID_BAND = 3
_LEAST_ABSORPTION = 0.01  # polished marble
_SIXTY_DB = 6 * log(10)
# Share of the energy that air absorbs per metre and octave, at about 20 °C and 50% humidity.
_AIR = np.array([0.1, 0.3, 0.6, 1.0, 1.9, 5.8, 20.3]) * 1e-3


@dataclass(frozen=True)
class Images:
    """Mirror images of a source at `p` stand at `offsets + signs * p`. The first is the source.

    offsets, signs: (images, 3)
    gains: (images, octaves) the amplitude that the walls leave
    """

    offsets: Real
    signs: Real
    gains: Real

    def __getitem__(self, chosen: slice) -> "Images":
        return Images(self.offsets[chosen], self.signs[chosen], self.gains[chosen])


@dataclass(frozen=True, eq=False)
class Shoebox:
    """A box-shaped room.

    size: (3,) metres from the origin
    absorption: (surfaces, octaves), or None for no walls at all
    order: reflections up to this order are traced, and the rest is a diffuse tail
    """

    size: Real
    absorption: Real | None
    order: int = DEFAULT_ORDER

    @classmethod
    def from_rt60(
        cls, size: Sequence[float], rt60_s: float, order: int = DEFAULT_ORDER
    ) -> "Shoebox":
        """Equal walls that give this RT60 at 1 kHz by Eyring's formula. 0 is anechoic."""
        if rt60_s == 0:
            return cls(np.array(size, float), None, 0)
        shortest, longest = rt60_range(size)
        if not shortest <= rt60_s <= longest:
            raise UserError(
                f"an RT60 of {rt60_s:g} s is impossible in a room of "
                f"{' x '.join(f'{side:g}' for side in size)} m: give {shortest:g} to "
                f"{longest:g} s, or 0 for no reflections"
            )
        per_metre = _SIXTY_DB / (rt60_s * SPEED_OF_SOUND_M_S) - _AIR[_MID_BAND]
        absorption = 1 - np.exp(-per_metre * _mean_free_path(size))
        return cls(np.array(size, float), np.full((6, len(OCTAVES_HZ)), absorption), order)

    @classmethod
    def from_materials(
        cls, size: Sequence[float], materials: Mapping[str, str | float], order: int = DEFAULT_ORDER
    ) -> "Shoebox":
        """Each of SURFACES gets a material of pyroomacoustics by name, or an absorption."""
        absorption = np.array([_absorption(materials[surface]) for surface in SURFACES])
        box = cls(np.array(size, float), absorption, order)
        if box.rt60_s.max() > 2 * MAX_RT60_S or box.mid_rt60_s > MAX_RT60_S:
            raise UserError(
                f"these materials ring for {box.rt60_s.max():.1f} s, past the limit of "
                f"{MAX_RT60_S:g} s: choose a softer floor or ceiling"
            )
        return box

    @cached_property
    def rt60_s(self) -> Real:
        """(octaves,) by Eyring's formula, with the air's absorption."""
        if self.absorption is None:
            return np.zeros(len(OCTAVES_HZ))
        areas = np.repeat(self.size.prod() / self.size, 2)
        mean = np.minimum(areas @ self.absorption / areas.sum(), 0.999)
        per_metre = -np.log1p(-mean) / _mean_free_path(list(self.size)) + _AIR
        return _SIXTY_DB / (SPEED_OF_SOUND_M_S * per_metre)

    @property
    def mid_rt60_s(self) -> float:
        return float(self.rt60_s[_MID_BAND])

    @property
    def n_images(self) -> int:
        """The number of image sources: the lattice cells within `order` steps of the room."""
        return (2 * self.order + 1) * (2 * self.order**2 + 2 * self.order + 3) // 3

    @cached_property
    def images(self) -> Images:
        if self.absorption is None:
            return Images(np.zeros((1, 3)), np.ones((1, 3)), np.ones((1, len(OCTAVES_HZ))))
        import pyroomacoustics

        materials = {
            surface: pyroomacoustics.Material({"coeffs": row, "center_freqs": OCTAVES_HZ})
            for surface, row in zip(SURFACES, self.absorption, strict=True)
        }
        # At 16 kHz its octave bands are OCTAVES_HZ. Any source will do: images move linearly.
        room = pyroomacoustics.ShoeBox(self.size, 16_000, materials=materials, max_order=self.order)
        room.add_source(self.size / 2).add_microphone(self.size / 4)
        room.image_source_model()
        source = room.sources[0]
        by_order = np.argsort(source.orders, kind="stable")
        cells = np.round(source.images.T[by_order] / self.size - 0.5)
        signs = 1 - 2 * (cells % 2)
        offsets = (cells + 0.5 - signs / 2) * self.size
        return Images(offsets, signs, source.damping.T[by_order].astype(float))

    def air_gains(self, distances: Real) -> Real:
        """(..., octaves) the amplitude that the air leaves after `distances` (...) metres."""
        return np.exp(-0.5 * distances[..., None] * _AIR)


def rt60_range(size: Sequence[float]) -> tuple[float, float]:
    """The possible RT60s: from fully absorbing walls, by Sabine's formula, to marble."""
    path = _mean_free_path(size)
    shortest = _SIXTY_DB * path / SPEED_OF_SOUND_M_S
    longest = _SIXTY_DB / (SPEED_OF_SOUND_M_S * (_LEAST_ABSORPTION / path + _AIR[_MID_BAND]))
    return ceil(100 * shortest) / 100, min(floor(100 * longest) / 100, MAX_RT60_S)


def octave_weights(frequencies: Real) -> Real:
    """(octaves, bins): `values @ weights` interpolates between octaves."""
    places = np.log(np.maximum(frequencies, 1.0))
    return np.array([np.interp(places, np.log(OCTAVES_HZ), row) for row in np.eye(len(OCTAVES_HZ))])


def _mean_free_path(size: Sequence[float]) -> float:
    return 2 * prod(size) / sum(prod(size) / side for side in size)


def _absorption(material: str | float) -> Real:
    if not isinstance(material, str):
        return np.full(len(OCTAVES_HZ), material)
    from pyroomacoustics import materials_absorption_table as table

    if material not in table:
        close = get_close_matches(material, table, n=3, cutoff=0.4)
        raise UserError(
            f"there is no material {material!r}: use a name from pyroomacoustics' database, "
            f"such as {', '.join(close or ['brickwork', 'carpet_thin'])}, or a number from 0 to 1"
        )
    entry = table[material]
    known = np.log(entry["center_freqs"][: len(entry["coeffs"])])
    return np.minimum(np.interp(np.log(OCTAVES_HZ), known, entry["coeffs"]), 1.0)
