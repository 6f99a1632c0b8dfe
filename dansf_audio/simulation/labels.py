"""Places for the names on a drawing, such that none covers another name or a mark."""

from typing import NamedTuple
from unicodedata import east_asian_width

import numpy as np

from dansf_audio.simulation.shoebox import Real

_ANGLES = np.radians([270, 90, 0, 180, 315, 225, 45, 135, *range(15, 360, 30)])  # the best first
_GAPS = (2, 12, 24, 40, 60, 85, 115, 150)  # from the mark; all but the first need a leader
# What a place costs, beside one for each pixel of its gap.
_COVERED, _CROSSED, _NEARER_TO_ANOTHER, _OUTSIDE_WALLS, _ON_LINE = 1000, 60, 30, 20, 1.5


class Label(NamedTuple):
    """centre: (2,); leader: (2, 2), a line from the mark, or None if the name is beside it"""

    centre: Real
    leader: Real | None


def text_width(text: str) -> float:
    """A generous estimate in pixels, for a bold sans-serif font of 13 pixels."""

    def width(letter: str) -> float:
        if letter in "mwMW@%…" or east_asian_width(letter) in "WF":
            return 14.0
        return 5.5 if letter in "fijlrt .,'-" else 10.5 if letter.isupper() else 9.2

    return sum(map(width, text))


def place_labels(marks: Real, sizes: Real, lines: Real, walls: Real, sheet: Real) -> list[Label]:
    """Place a name for each mark, the most crowded first. Everything is in pixels.

    marks: (names, 3), each a centre and a radius
    sizes: (names, 2)
    lines: (points, 2) on lines, which are better left clear
    walls, sheet: (2, 2), the corners between which names should, and must, stay
    """
    centres, radii = marks[:, :2], marks[:, 2:]
    boxes = np.hstack([centres, radii, radii])  # centres and half sizes of what must stay clear
    crowding = (np.linalg.norm(centres[:, None] - centres, axis=-1) < 70).sum(axis=1)
    rays = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_GAPS), 1))
    gaps = np.repeat(_GAPS, len(_ANGLES))[:, None]
    labels = {}
    for k in np.argsort(-crowding, kind="stable").tolist():
        half = sizes[k] / 2
        steps = np.min((half + radii[k] + gaps) / np.maximum(np.abs(rays), 1e-9), axis=1)
        places = np.clip(centres[k] + steps[:, None] * rays, sheet[0] + half, sheet[1] - half)
        nearest = np.clip(centres[:, None], places - half, places + half)  # (names, places, 2)
        distances = np.linalg.norm(nearest - centres[:, None], axis=-1) - radii
        leaders = np.linspace(centres[k], nearest[k], 12, axis=1)
        needs_leader = gaps[:, 0] > _GAPS[0]

        overlaps = np.maximum(half + boxes[:, 2:] - np.abs(places[:, None] - boxes[:, :2]), 0)
        others = np.delete(boxes, k, axis=0)
        crossed = (np.abs(leaders[:, :, None] - others[:, :2]) < others[:, 2:]).all(axis=-1)
        costs = (
            gaps[:, 0]
            + _COVERED * overlaps.prod(axis=-1).sum(axis=1)
            + _CROSSED * needs_leader * crossed.any(axis=1).sum(axis=1)
            + _NEARER_TO_ANOTHER * ~needs_leader * ((distances < distances[k] + 6).sum(axis=0) > 1)
            + _OUTSIDE_WALLS * ((places - half < walls[0]) | (places + half > walls[1])).any(axis=1)
            + _ON_LINE * (np.abs(places[:, None] - lines) < half).all(axis=-1).sum(axis=1)
        )
        best = int(costs.argmin())
        ends = np.array([centres[k] + radii[k] * rays[best], nearest[k, best]])
        labels[k] = Label(places[best], ends if needs_leader[best] else None)
        taken = np.column_stack([leaders[best], np.ones((12, 2))])[: 12 * needs_leader[best]]
        boxes = np.vstack([boxes, [*places[best], *(half + 1)], taken])
    return [labels[k] for k in range(len(marks))]
