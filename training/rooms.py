"""Random rooms with devices, talkers and noise sources in them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dansf_audio.simulation.receivers import Head, OpenArray, Receiver, SphereHead, unit_vectors
from dansf_audio.simulation.shoebox import Real, Shoebox, rt60_range
from training.shaping import log_uniform

LAYOUTS = ("ears", "network", "ring", "pair", "scattered", "single")
_WALL_M = 0.3


class Stage(NamedTuple):
    """The first receiver is the listener. nodes: each one's channels, counted from 0."""

    box: Shoebox
    receivers: list[Receiver]
    nodes: list[list[int]]

    def talker(self, rng: Generator, azimuth_deg: float) -> Real:
        listener = self.receivers[0]
        direction = unit_vectors(np.radians(listener.facing_deg + azimuth_deg), rng.normal(0, 0.1))
        distance = rng.uniform(0.8, 2.0) if rng.random() < 0.8 else log_uniform(rng, 0.3, 4)
        place = np.asarray(listener.position) + distance * direction
        return np.clip(place, _WALL_M, self.box.size - _WALL_M)

    def anywhere(self, rng: Generator) -> Real:
        """A place that is not right beside a device."""
        devices = np.array([receiver.position for receiver in self.receivers])
        while True:
            place = rng.uniform(_WALL_M, self.box.size - _WALL_M)
            if np.linalg.norm(devices - place, axis=1).min() > 0.8:
                return place


def draw_stage(rng: Generator, layout: str, rt60_s: float, head: Head | None = None) -> Stage:
    """head: six microphones, for the `ears` layout; a rigid sphere if None."""
    size = rng.uniform([4, 3.5, 2.4], [9, 7, 3.6])
    box = Shoebox.from_rt60(size, max(rt60_s, 1.05 * rt60_range(size)[0]))
    centre = np.append(size[:2] * rng.uniform(0.3, 0.7, 2), rng.uniform(1.0, 1.7))

    def device(count: int) -> Receiver:
        offset = rng.uniform(0.6, 1.8) * unit_vectors(rng.uniform(0, 2 * np.pi), -0.2)
        place = np.clip(centre + offset, _WALL_M, size - _WALL_M)
        return Receiver(_ring(count, log_uniform(rng, 0.01, 0.08)), place, rng.uniform(0, 360))

    def sphere(count: int) -> Head:
        return SphereHead(count, rng.choice([0.078, 0.0875, 0.097]))

    others: list[Receiver] = []
    model: Head | OpenArray
    if layout == "ears":
        model, counts = head or sphere(3), [3, 3]
    elif layout == "network":
        model, counts, others = sphere(2), [2, 2, 2, 2], [device(2), device(2)]
    elif layout == "ring":
        half = int(rng.choice([2, 3, 3]))
        model, counts = _ring(2 * half, rng.uniform(0.03, 0.06)), [half, half]
    elif layout == "pair":
        model, counts = sphere(1), [1, 1]
    else:
        counts = rng.integers(1, 4, size=1 if layout == "single" else rng.integers(2, 4)).tolist()
        model = _ring(counts[0], log_uniform(rng, 0.01, 0.1))
        others = [device(count) for count in counts[1:]]
    nodes = [part.tolist() for part in np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])]
    return Stage(box, [Receiver(model, centre, rng.uniform(0, 360)), *others], nodes)


def _ring(count: int, radius_m: float) -> OpenArray:
    return OpenArray(radius_m * unit_vectors(2 * np.pi * np.arange(count) / count, 0.0))
