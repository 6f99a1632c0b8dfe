"""Runs on a simulated room: scoring an output, and writing the room's own files."""

from typing import Any

from dansf_audio.evaluation.comparison import Take
from dansf_audio.evaluation.metrics import Signal, score
from dansf_audio.simulation.scene import Scene


def room_take(scene: Scene) -> Take:
    parts = [*scene.groups, scene.noise]
    return Take(
        scene.sample_rate,
        scene.layout,
        scene.mixture,
        scene.target,
        parts,
        lambda shares: scene.wanted_part(shares[:-1]),
    )


def before_and_after(scene: Scene, output: Signal) -> list[dict[str, Any]]:
    """Per node, the scores of its reference microphone and of `output` (samples, nodes)."""
    layout, rate = scene.layout, scene.sample_rate
    return [
        {
            "name": name,
            "before": score(scene.mixture[:, node[0]], scene.target[:, k], rate)._asdict(),
            "after": score(output[:, k], scene.target[:, k], rate)._asdict(),
        }
        for k, (name, node) in enumerate(zip(layout.names, layout.nodes, strict=True))
    ]
