"""Random rooms with devices, talkers and noise sources in them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dansf_audio.simulation.receivers import Head, OpenArray, Receiver, SphereHead, unit_vectors
from dansf_audio.simulation.shoebox import OCTAVES_HZ, Real, Shoebox, rt60_range
from training.shaping import log_uniform

_WALL_M = 0.3
_SHARED_WITHIN = 1.4  # a talker also belongs to a node that is at most this many times as far


class Stage(NamedTuple):
    """The first receiver is the listener.

    nodes: each one's channels, counted from 0
    seats: (talkers, 3) where the people sit, if each has a device
    """

    box: Shoebox
    receivers: list[Receiver]
    nodes: list[list[int]]
    seats: Real | None = None

    @property
    def microphones(self) -> Real:
        return np.concatenate([receiver.microphones for receiver in self.receivers])

    def talker(self, rng: Generator, azimuth_deg: float, farthest_m: float = 4.0) -> Real:
        """A place in this direction from the listener, as far away as the walls allow."""
        listener = self.receivers[0]
        direction = unit_vectors(np.radians(listener.facing_deg + azimuth_deg), rng.normal(0, 0.1))
        distance = rng.uniform(0.8, 2.0) if rng.random() < 0.55 else log_uniform(rng, 0.3, 5)
        walls = np.where(direction > 0, self.box.size - _WALL_M, _WALL_M) - listener.position
        distance = min(distance, farthest_m, *np.abs(walls / (direction + 1e-9)))
        return np.asarray(listener.position) + distance * direction

    def anywhere(self, rng: Generator) -> Real:
        """A place that is not right beside a device."""
        devices = np.array([receiver.position for receiver in self.receivers])
        places = rng.uniform(_WALL_M, self.box.size - _WALL_M, (20, 3))
        distances = np.linalg.norm(devices - places[:, None], axis=2).min(axis=1)
        return places[np.minimum(distances, 0.8).argmax()]

    def inside(self, place: Real) -> Real:
        return np.clip(place, _WALL_M, self.box.size - _WALL_M)

    def owners(self) -> np.ndarray:
        """(nodes, talkers) whether a node is to keep the person in a seat."""
        references = self.microphones[[node[0] for node in self.nodes]]
        distances = np.linalg.norm(references[:, None] - self.seats, axis=2)
        nearest = distances == distances.min(axis=1, keepdims=True)
        return nearest & (distances <= _SHARED_WITHIN * distances.min(axis=0))


def draw_stage(rng: Generator, layout: str, rt60_s: float) -> Stage:
    """layout: ears, network, ring, line, pair, scattered, rings, single, mono or table."""
    size = rng.uniform([4, 3.5, 2.4], [9, 7, 3.6]) * (1 + max(rt60_s - 0.5, 0) * rng.random())
    even = Shoebox.from_rt60(size, max(rt60_s, 1.05 * rt60_range(size)[0]))
    # Real walls differ, and most absorb high frequencies more.
    slopes = rng.normal(0.08, 0.1) * np.log2(OCTAVES_HZ / 1000) + rng.normal(0, 0.3, (6, 1))
    box = Shoebox(size, np.clip(even.absorption * np.exp(slopes), 0.03, 0.95))
    centre = np.append(size[:2] * rng.uniform(0.3, 0.7, 2), rng.uniform(1.0, 1.7))
    if layout == "table":
        return _table(rng, box, centre)

    def device(count: int, most_m: float = 0.08) -> Receiver:
        offset = rng.uniform(0.6, 1.8) * unit_vectors(rng.uniform(0, 2 * np.pi), -0.2)
        place = np.clip(centre + offset, _WALL_M, size - _WALL_M)
        return Receiver(_ring(count, log_uniform(rng, 0.015, most_m)), place, rng.uniform(0, 360))

    def sphere(count: int) -> Head:
        return SphereHead(count, rng.choice([0.078, 0.0875, 0.097]))

    others: list[Receiver] = []
    model: Head | OpenArray
    if layout == "ears":
        half = int(rng.choice([2, 3, 3]))
        model, counts = sphere(half), [half, half]
    elif layout == "network":
        model, counts, others = sphere(2), [2, 2, 2, 2], [device(2), device(2)]
    elif layout == "ring":
        half = int(rng.choice([2, 2, 3, 3, 4]))
        model, counts = _ring(2 * half, rng.uniform(0.03, 0.06)), [half, half]
    elif layout == "line":
        places = np.sort(rng.uniform(-1, 1, 4)) * rng.uniform(0.03, 0.15) + 0.01 * np.arange(4)
        model, counts = OpenArray(np.outer(places, [0, 1, 0])), [2, 2]
    elif layout == "pair":
        model = sphere(1) if rng.random() < 0.65 else _ring(2, log_uniform(rng, 0.01, 0.15))
        counts = [1, 1]
    else:
        counts = {
            "scattered": rng.integers(1, 4, rng.integers(2, 4)).tolist(),
            "rings": [int(rng.integers(4, 7))] * int(rng.integers(3, 5)),
            "single": [int(rng.integers(2, 5))],
            "mono": [1],
        }[layout]
        model = _ring(counts[0], log_uniform(rng, 0.02, 0.08))
        others = [device(count) for count in counts[1:]]
    return Stage(box, [Receiver(model, centre, rng.uniform(0, 360)), *others], _nodes(counts))


def _table(rng: Generator, box: Shoebox, centre: Real) -> Stage:
    """People round a table with a device each. One more device may be spare, or a second one."""
    count = int(rng.choice([2, 3, 4, 5], p=[0.42, 0.3, 0.22, 0.06]))
    radius = min(rng.uniform(0.45, 1.0) + 0.1 * count, *(0.3 * box.size[:2] - 0.1))
    angles = (
        (np.arange(count) + rng.uniform(-0.15, 0.15, count))
        * 2
        * np.pi
        / max(count, rng.uniform(2, 5))
    )
    seats = centre + radius * unit_vectors(angles, 0.0)
    spacing = min(np.linalg.norm(seats - np.roll(seats, 1, axis=0), axis=1))
    reach = min(log_uniform(rng, 0.12, 0.8), 0.45 * spacing)
    owners = list(range(count))
    if rng.random() < 0.15:
        owners.append(int(rng.integers(count)))
    distances = reach * rng.uniform(0.75, 1.15, count)
    places = [
        seats[k]
        - distances[k]
        * rng.uniform(0.92, 1.08)
        * unit_vectors(angles[k] + rng.normal(0, 0.4), rng.uniform(0, 0.9))
        for k in owners
    ]
    if rng.random() < 0.15:
        places.append(centre + np.append(rng.normal(0, 0.2, 2), -0.4))
    most = int(rng.choice([1, 2, 3], p=[0.55, 0.38, 0.07]))
    counts = [most if rng.random() < 0.85 else 1 for _ in places]
    receivers = [
        Receiver(_ring(n, rng.uniform(0.01, 0.06) * (n > 1)), place, rng.uniform(0, 360))
        for n, place in zip(counts, places, strict=True)
    ]
    return Stage(box, receivers, _nodes(counts), seats)


def _nodes(counts: list[int]) -> list[list[int]]:
    return [part.tolist() for part in np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])]


def _ring(count: int, radius_m: float) -> OpenArray:
    return OpenArray(radius_m * unit_vectors(2 * np.pi * np.arange(count) / count, 0.0))
