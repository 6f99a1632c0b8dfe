"""Simulated packet loss and jitter, to try out a poor network."""

import heapq
import random
from collections.abc import Iterator

from dansf_audio.network.config import Impairment

Arrival = tuple[bytes, float, int | None]  # the arguments of `NetworkNode.deliver`


class ImpairedLink:
    """Each delay is uniform up to `jitter_ms` and independent, so messages overtake each other."""

    def __init__(self, impairment: Impairment, seed: int) -> None:
        self._impairment, self._random = impairment, random.Random(seed)
        self._held: list[tuple[float, int, bytes, int | None]] = []
        self._count = 0

    def put(self, data: bytes, now: float, sender: int | None) -> None:
        if self._random.random() >= self._impairment.loss:
            due = now + self._random.random() * self._impairment.jitter_ms / 1000
            self._count += 1
            heapq.heappush(self._held, (due, self._count, data, sender))

    def due(self, now: float) -> Iterator[Arrival]:
        while self._held and self._held[0][0] <= now:
            time, _, data, sender = heapq.heappop(self._held)
            yield data, time, sender
