"""What to tell the user when the nodes or the target do not fit how the channels relate."""

from collections.abc import Sequence
from typing import NamedTuple

from dansf_audio.inputs.source import Source
from dansf_audio.io.channels import describe_layout, name_channels
from dansf_audio.io.relations import ChannelRelations
from dansf_audio.layout import MAX_NODES, Layout

Groups = Sequence[Sequence[int]]


class Advice(NamedTuple):
    """warnings: what was found; options: those with which a rerun keeps everyone, if needed"""

    warnings: list[str]
    options: str = ""


def advise(source: Source, relations: ChannelRelations, *, offset_named: bool = False) -> Advice:
    """offset_named: another warning already says that the devices are not in step"""
    layout, settings = source.layout, source.settings
    unrelated, places = relations.unrelated_groups(), relations.talker_groups()
    warnings, options = [], ""
    if unrelated and not offset_named:
        *others, last = map(name_channels, unrelated)
        line = f"{', '.join(others)} and {last} have no sound in common, as in a call"
        nodes = _split(layout.nodes, unrelated)
        if len(nodes) > len(layout.nodes) and layout.positions is None:
            options = _node_options(nodes)
            line += ", and a node keeps only what its first channel hears"
            line += f": to keep everyone, give {options}" if options else ""
        else:
            line += ": they are enhanced separately"
        warnings.append(line)

    mixed = len(_split(layout.nodes, places)) > len(layout.nodes)
    keeps_all_speech = settings.target_in_force == "speech"
    fits = not (keeps_all_speech or (settings.target_in_force == "nearest" and mixed))
    if places and source.default_split and not fits and (nodes_given := _node_options(places)):
        options = f"--target nearest {nodes_given}"
        harm = (
            "a node favours the person at its first channel"
            if mixed
            else "each output keeps the others' spill"
        )
        warnings.append(
            f"there seems to be a microphone per person, and {harm}: "
            f"to keep everyone, each in a file of their own, give {options}"
        )
    return Advice(warnings, options)


def _split(nodes: Groups, groups: Groups) -> list[list[int]]:
    """The nodes, cut where they hold channels of several groups. Other channels are left out."""
    parts = ([column for column in node if column in group] for node in nodes for group in groups)
    return [part for part in parts if part]


def _node_options(nodes: Groups) -> str:
    return describe_layout(Layout(nodes)) if len(nodes) <= MAX_NODES else ""
