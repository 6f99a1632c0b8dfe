"""Walks through recorded scenes side by side, so that recurrent states carry on."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from training.examples import FEATURE_STEPS, FRAME, PRESENCE_STEPS


class Batch(NamedTuple):
    """features: (frames, batch, bands, features); geometry: (9, frames, batch, bands).

    continues: (batch, 1), 0 where a new scene starts
    """

    features: Tensor
    conditions: Tensor
    presence: Tensor
    geometry: Tensor
    continues: Tensor


class Walk:
    """Each of `width` lanes follows one node of one scene to its end, then takes another."""

    def __init__(self, rng: Generator, files: Sequence[Path], n_frames: int, width: int) -> None:
        self._rng, self._files, self._n_frames = rng, files, n_frames
        self._queue: list[Path] = []
        # The first scenes are cut short, so that the lanes don't all start again together.
        lanes = [self._next_scene() for _ in range(width)]
        self._lanes = [lane[: rng.integers(n_frames, len(lane))] for lane in lanes]
        self._continues = np.zeros((width, 1), np.float32)

    def take(self) -> Batch:
        n = self._n_frames
        for index, lane in enumerate(self._lanes):
            if len(lane) < n:
                self._lanes[index], self._continues[index] = self._next_scene(), 0
        features, conditions, presence, geometry = (
            torch.from_numpy(np.stack([lane[name][:n] for lane in self._lanes], axis=1))
            for name in FRAME.names
        )
        continues = torch.from_numpy(self._continues.copy())
        self._lanes = [lane[n:] for lane in self._lanes]
        self._continues[:] = 1
        return Batch(
            features / FEATURE_STEPS,
            conditions / FEATURE_STEPS,
            presence / PRESENCE_STEPS,
            geometry.permute(2, 0, 1, 3).contiguous().float(),
            continues,
        )

    def _next_scene(self) -> np.ndarray:
        if not self._queue:
            self._queue = [self._files[k] for k in self._rng.permutation(len(self._files))]
        nodes = np.load(self._queue.pop(), mmap_mode="r")
        # Often a few frames late, so that the batches' borders fall elsewhere.
        first = self._rng.integers(8) * self._rng.integers(2)
        return np.asarray(nodes[self._rng.integers(len(nodes)), first:])
