"""What reports say about a simulated room: its scores, its description and its floor plan."""

from collections.abc import Callable, Sequence
from typing import Any

from dansf_audio.enhancer.plan import Plan
from dansf_audio.errors import UserError
from dansf_audio.reports.metrics import Signal, score
from dansf_audio.settings import Settings
from dansf_audio.simulation.floor_plan import floor_plan
from dansf_audio.simulation.scene import Scene
from dansf_audio.simulation.sounds import VOICES

# Shifts and resamples each column of (samples, columns) as the given input channel was.
Realign = Callable[[Any, Sequence[int]], Signal]


def room_target(scene: Scene, settings: Settings) -> tuple[str, Signal]:
    """The name and the samples (samples, nodes) of the target that fits these settings."""
    early = settings.dereverberates
    return "early" if early else "reverberant", scene.target_for(early)


def score_room(
    scene: Scene, output: Signal, settings: Settings, realign: Realign | None = None
) -> list[dict[str, Any]]:
    """Score each node's reference microphone ("before") and its output ("after").

    output: (samples, nodes), made with `settings`
    realign: given if the nodes were moved onto one clock, so that their targets move with them
    """
    layout, rate = scene.layout, scene.sample_rate
    kind, target = room_target(scene, settings)
    references = [node[0] for node in layout.nodes]
    moved = target if realign is None else realign(target, references)
    return [
        {
            "name": name,
            "target": kind,
            "before": score(scene.mixture[:, references[k]], target[:, k], rate)._asdict(),
            "after": score(output[:, k], moved[:, k], rate)._asdict(),
        }
        for k, name in enumerate(layout.names)
    ]


def describe_room(scene: Scene) -> dict[str, Any]:
    room = scene.room
    return {
        "description": room.description,
        "size": room.size,
        "rt60_s": round(scene.geometry.box.mid_rt60_s, 3),
        "snr_db": room.snr_db if room.noises else None,
        "seed": room.seed,
        "synthetic_speech": any(talker.audio in (None, *VOICES) for talker in room.talkers),
    }


def draw_room(scene: Scene, settings: Settings) -> str:
    """The floor plan as SVG, with the links that these settings give."""
    try:
        links = Plan(scene.sample_rate, scene.layout, settings).graph.edges
    except UserError as error:
        raise UserError(f"{scene.room.path}: {error}") from None
    nodes = scene.layout.nodes
    return floor_plan(scene.geometry, [(nodes[a], nodes[b]) for a, b in links])
