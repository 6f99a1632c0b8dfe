"""The array that talkers are located with: its microphones, and the delays from each direction."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.targets.direction import NEAR_M
from dansf_audio.errors import UserError
from dansf_audio.layout import SPEED_OF_SOUND_M_S, Layout

STEP_DEG = 4.0
_LEAST_WIDTH_M = 0.005  # an array that is thinner than this has no extent in that direction
_EARS_APART_M, _EAR_WIDTH_M = (0.13, 0.22), 0.03
_HEAD_CORNER_HZ, _HEAD_LOW_DELAY = 1150, 1.5  # below this, a sphere lengthens delays by this
# A flat, level array hears above and below alike, and a line cannot measure elevation at all.
_LEVEL_ELEVATIONS_DEG, _ELEVATIONS_DEG = (0, 25, 40, 55), (0, 15, -15, 30, -30, 50)
_USUAL_ELEVATION = math.radians(5)

Floats = NDArray[np.float64]


class ArrayModel(NamedTuple):
    """The directions that are searched, and when their sound reaches each microphone.

    nodes: those that have a microphone in the array
    columns: (microphones,) the input's columns
    preferences: (elevations,) weights, up to 1, for where talkers are likely to be
    azimuths_deg: (azimuths,) rising in steps of `STEP_DEG`
    delays_s: (elevations, azimuths, microphones)
    low_delays_s: the same at low frequencies, which a head delays more
    facing_deg: None if the azimuths go all round. Else the array is a line seen from above, which
        hears front and back alike, and they cover the half circle about this direction.
    """

    nodes: list[int]
    columns: list[int]
    preferences: Floats
    azimuths_deg: Floats
    delays_s: Floats
    low_delays_s: Floats
    facing_deg: float | None

    def phases(self, hertz: float) -> Floats:
        """The phases in radians, (microphones, elevations x azimuths), at one frequency."""
        low = 1 / (1 + (hertz / _HEAD_CORNER_HZ) ** 4)
        delays_s = self.delays_s + low * (self.low_delays_s - self.delays_s)
        return -2 * np.pi * hertz * delays_s.reshape(-1, len(self.columns)).T


def wrapped(degrees: float) -> float:
    """The same angle, from -180 to 180."""
    return 180 - (180 - degrees) % 360


def find_array_model(layout: Layout) -> ArrayModel:
    """The microphones within `NEAR_M` of the first reference microphone that has any beside it."""
    if layout.positions is None:
        raise UserError(
            "locating talkers needs the microphones' positions: give --array with a preset or a "
            "TOML file, or use a room"
        )
    places = np.array(layout.positions, float)
    for first, *_ in layout.nodes:
        near = np.linalg.norm(places - places[first], axis=1) <= NEAR_M
        columns = [column for node in layout.nodes for column in node if near[column]]
        if _axes(places[columns, :2]).size:
            nodes = [k for k, node in enumerate(layout.nodes) if near[list(node)].any()]
            return _model(layout, nodes, columns, places)
    raise UserError(
        f"locating talkers needs two microphones side by side, {1000 * _LEAST_WIDTH_M:g} mm to "
        f"{NEAR_M:g} m apart: check the nodes, and that the positions are in metres"
    )


def _model(layout: Layout, nodes: list[int], columns: list[int], places: Floats) -> ArrayModel:
    offsets = places[columns] - places[columns].mean(axis=0)
    azimuths, facing, across = np.arange(-180, 180, STEP_DEG), None, _axes(offsets[:, :2])
    if len(across) == 1:
        # Of the two sides, the one towards +x, or else +y.
        facing = 90 - round(180 - math.degrees(math.atan2(*across[0][::-1])), 3) % 180
        azimuths = facing + np.arange(-90, 90 + STEP_DEG / 2, STEP_DEG)
    is_head = _is_head([places[list(layout.nodes[k])] for k in nodes])
    elevations: tuple[int, ...] = _ELEVATIONS_DEG
    is_level = np.ptp(offsets[:, 2]) < _LEAST_WIDTH_M
    if len(_axes(offsets)) == 1 or is_head:
        elevations = (0,)
    elif is_level:
        elevations = _LEVEL_ELEVATIONS_DEG
    up, around = np.meshgrid(np.radians(elevations), np.radians(azimuths), indexing="ij")
    rays = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1)
    metres = low = -rays @ offsets.T
    if is_head:  # on the far side, sound follows the surface of a sphere
        radii, low = np.linalg.norm(offsets, axis=1), _HEAD_LOW_DELAY * metres
        metres = np.where(metres > 0, radii * np.arcsin(np.clip(metres / radii, 0, 1)), metres)
    delays_s = metres / SPEED_OF_SOUND_M_S, low / SPEED_OF_SOUND_M_S
    # A tilted board hears its two faces alike, so the direction nearer to level has to win.
    preferences = 1 - (not is_level) * np.abs(np.sin(up[:, 0] - _USUAL_ELEVATION)) / 4
    return ArrayModel(nodes, columns, preferences, azimuths, *delays_s, facing)


def _axes(places: Floats) -> Floats:
    """The principal axes, as rows, along which the places are spread."""
    axes = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)[2]
    return axes[np.ptp(places @ axes.T, axis=0) >= _LEAST_WIDTH_M]


def _is_head(nodes: list[Floats]) -> bool:
    """Whether these are two small groups of microphones, as far apart as ears."""
    small = all(len(n) > 1 and np.ptp(n, axis=0).max() <= _EAR_WIDTH_M for n in nodes)
    least, most = _EARS_APART_M
    return len(nodes) == 2 and small and least <= math.dist(nodes[0][0], nodes[1][0]) <= most
