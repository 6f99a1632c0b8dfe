"""What the runs on a simulated room share: its truth, its description and its floor plan."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from dansf_audio.enhancer.plan import Plan
from dansf_audio.errors import UserError
from dansf_audio.evaluation.comparison import Take
from dansf_audio.evaluation.metrics import Signal, score
from dansf_audio.settings import Settings
from dansf_audio.simulation.floor_plan import floor_plan
from dansf_audio.simulation.scene import Scene
from dansf_audio.simulation.sounds import VOICES

if TYPE_CHECKING:
    from dansf_audio.inputs.alignment import Aligned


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


def before_and_after(
    scene: Scene, output: Signal, aligned: "Aligned | None" = None
) -> list[dict[str, Any]]:
    """Per node, the scores of its reference microphone and of `output` (samples, nodes).

    aligned: what moved the nodes onto one clock, if anything did: their targets move with them
    """
    layout, rate, target = scene.layout, scene.sample_rate, scene.target
    if aligned is not None:
        target = aligned.like(target.astype("float32"), [node[0] for node in layout.nodes])
    return [
        {
            "name": name,
            "before": score(scene.mixture[:, node[0]], scene.target[:, k], rate)._asdict(),
            "after": score(output[:, k], target[:, k], rate)._asdict(),
        }
        for k, (name, node) in enumerate(zip(layout.names, layout.nodes, strict=True))
    ]


def describe_room(scene: Scene) -> dict[str, Any]:
    room = scene.room
    return {
        "description": room.description,
        "size": room.size,
        "rt60_s": round(scene.stage.box.mid_rt60_s, 3),
        "snr_db": room.snr_db if room.noises else None,
        "seed": room.seed,
        "synthetic_speech": any(talker.audio in (None, *VOICES) for talker in room.talkers),
    }


def links_of(scene: Scene, settings: Settings) -> list[tuple[int, int]]:
    """The pairs of nodes that these settings link."""
    try:
        return list(Plan(scene.sample_rate, scene.layout, settings).graph.edges)
    except UserError as error:
        raise UserError(f"{scene.room.path}: {error}") from None


def draw_room(scene: Scene, links: Iterable[tuple[int, int]]) -> str:
    nodes = scene.layout.nodes
    return floor_plan(scene.stage, [(nodes[a], nodes[b]) for a, b in links])
