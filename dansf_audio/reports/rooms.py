"""What reports say about a simulated room: its scores, its description and its floor plan."""

from collections.abc import Callable, Sequence
from typing import Any

from dansf_audio.enhancer.plan import Plan
from dansf_audio.errors import UserError
from dansf_audio.reports.metrics import Signal, score, scored_samples
from dansf_audio.settings import Settings
from dansf_audio.simulation.floor_plan import floor_plan
from dansf_audio.simulation.parts import UNSCORED, total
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
    rate, references = scene.sample_rate, scene.references
    kind, target = room_target(scene, settings)
    truths = target, scene.target, total(scene.at_references, UNSCORED)
    before = scene.mixture[:, references], *truths
    after = output, *(each if realign is None else realign(each, references) for each in truths)

    def scored(node: int, *signals: Signal) -> dict[str, Any]:
        estimate, clean, speech, aside = (signal[:, node] for signal in signals)
        kept = scored_samples(speech, aside, rate)
        return score(estimate[kept], clean[kept], rate)._asdict()

    return [
        {"name": name, "target": kind, "before": scored(k, *before), "after": scored(k, *after)}
        for k, name in enumerate(scene.layout.names)
    ]


def describe_room(scene: Scene) -> dict[str, Any]:
    room, box = scene.room, scene.geometry.box
    return {
        "description": room.description,
        "size": room.size,
        "rt60_s": box and round(box.mid_rt60_s, 3),
        "snr_db": room.snr_db if room.noises else None,
        "seed": room.seed,
        "synthetic_speech": any(talker.audio in (None, *VOICES) for talker in room.talkers),
        "measured": [each.name for each in scene.geometry.all_sources if each.response is not None],
    }


def draw_room(scene: Scene, settings: Settings) -> str | None:
    """The floor plan as SVG, with the links that these settings give. None if there is no size."""
    try:
        links = Plan(scene.sample_rate, scene.layout, settings).graph.edges
    except UserError as error:
        raise UserError(f"{scene.room.path}: {error}") from None
    if scene.geometry.box is None:
        return None
    nodes = scene.layout.nodes
    return floor_plan(scene.geometry, [(nodes[a], nodes[b]) for a, b in links])
