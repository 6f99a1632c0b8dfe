"""What a user has to be told of a run: microphones that were left out, and nodes with no talker."""

from collections.abc import Sequence

from dansf_audio.enhancer.node.liveness import Outage
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.targets.turns import Turn
from dansf_audio.layout import Layout

_LEAST_TURNS_S, _LEAST_SHARE = 0.5, 0.02  # a node with less of either has hardly been heard
_LEAST_TAKE_S = 3.0


def write_notes(
    plan: Plan, outages: Sequence[Outage], turns: Sequence[Turn], n_samples: int
) -> list[str]:
    rate = plan.framing.sample_rate
    notes = describe_outages(outages, plan.layout, rate)
    if plan.needs.references and plan.routes:
        notes += _describe_silenced(turns, plan.layout, n_samples / rate)
    return notes


def describe_outages(outages: Sequence[Outage], layout: Layout, sample_rate: int) -> list[str]:
    """One line for each microphone that was left out."""
    lines = []
    for name, node in zip(layout.names, layout.nodes, strict=True):
        for channel in node:
            if own := [outage for outage in outages if outage.channel == channel]:
                seconds = sum(outage.stop - outage.start for outage in own) / sample_rate
                first_s = min(outage.start for outage in own) / sample_rate
                lines.append(
                    f"channel {channel + 1} has static or wind in place of the sound that the rest "
                    f"of {name} hears: it was left out for {seconds:.1f} s, starting at "
                    f"{first_s:.1f} s"
                )
    return lines


def _describe_silenced(turns: Sequence[Turn], layout: Layout, seconds: float) -> list[str]:
    """One line for each node whose own talker was hardly found in a take of this length."""
    lines = []
    for node, name in enumerate(layout.names):
        spoken_s = sum(turn.end_s - turn.start_s for turn in turns if turn.node == node)
        if seconds >= _LEAST_TAKE_S and spoken_s < max(_LEAST_TURNS_S, _LEAST_SHARE * seconds):
            lines.append(
                f"{name} is almost silent, because hardly any speech was nearest to it: if "
                "somebody speaks there, enhance its channels again without --target nearest"
            )
    return lines
