"""Recorded scenes with a known target, and the gain that a method makes on them.

A scene is a folder with mix.flac or mix.wav, target.flac (the speech at each node's reference
microphone) if it is known, and scene.json, whose "nodes" lists each node's channels, counted from
1.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from dansf_audio import Enhancer, Settings, StudioEnhancer
from dansf_audio.enhancer.masks.interface import MaskFactory
from dansf_audio.reports.metrics import score

Audio = NDArray[np.float32]  # (samples, channels or nodes)
SCORED_NODES = 2


@dataclass(frozen=True)
class Scene:
    name: str
    mixture: Audio
    target: Audio | None
    sample_rate: int
    nodes: list[list[int]]  # counted from 0
    n_scored: int = SCORED_NODES

    @property
    def unprocessed(self) -> Audio:
        return self.mixture[:, [node[0] for node in self.nodes]]

    def enhanced(self, settings: Settings, mask: MaskFactory | None = None) -> Audio:
        if settings.whole_take:
            enhancer = StudioEnhancer(self.sample_rate, self.nodes, settings)
        else:
            enhancer = Enhancer(self.sample_rate, self.nodes, settings, mask=mask)
        return np.concatenate([enhancer.process(self.mixture), enhancer.flush()])

    def gain(self, output: Audio, *, with_pesq: bool = True) -> NDArray[np.float64]:
        """(SI-SDR in dB, ESTOI, PESQ) over the unprocessed microphones; NaN if not measured."""
        return self._score(output, with_pesq) - self._before

    @cached_property
    def _before(self) -> NDArray[np.float64]:
        return self._score(self.unprocessed, True)

    def _score(self, output: Audio, with_pesq: bool) -> NDArray[np.float64]:
        scores = [
            score(output[:, k], self.target[:, k], self.sample_rate, with_pesq=with_pesq)
            for k in range(self.n_scored)
        ]
        return np.array(scores, float).mean(axis=0)


def load_scene(folder: Path, *, all_nodes: bool = False) -> Scene:
    mixture, rate = soundfile.read(next(folder.glob("mix.*")), dtype="float32")
    known = (folder / "target.flac").exists()
    target = soundfile.read(folder / "target.flac", dtype="float32")[0] if known else None
    nodes = json.loads((folder / "scene.json").read_text())["nodes"]
    return Scene(
        folder.name,
        mixture,
        target,
        rate,
        [[c - 1 for c in node] for node in nodes],
        len(nodes) if all_nodes else SCORED_NODES,
    )


def load_scenes(folder: Path, *, rival: bool = False, all_nodes: bool = False) -> list[Scene]:
    """The scenes with an unwanted talker, which have "rival" in their names, or all the others."""
    found = sorted(path.parent for path in folder.glob("*/scene.json"))
    if not found:
        raise SystemExit(f"{folder} holds no scenes: give the folder that has a folder per scene")
    return [
        load_scene(path, all_nodes=all_nodes) for path in found if ("rival" in path.name) == rival
    ]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
