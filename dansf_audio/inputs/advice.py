"""What to tell the user when the nodes or the target do not fit how the channels relate."""

from collections.abc import Sequence
from typing import NamedTuple

from dansf_audio.inputs.source import Source
from dansf_audio.io.channels import describe_layout, name_channels
from dansf_audio.io.relations import ChannelRelations
from dansf_audio.io.takes import Take
from dansf_audio.layout import MAX_NODES, Layout

Groups = Sequence[Sequence[int]]


class Advice(NamedTuple):
    """What was found.

    options: those with which a rerun keeps everyone, if it needs any
    no_microphones: the columns that a warning calls unused or a mix, whose faults do not matter
    """

    warnings: list[str]
    options: str = ""
    no_microphones: Sequence[int] = ()


def advise(
    source: Source, relations: ChannelRelations, *, offset_named: bool = False, music: Groups = ()
) -> Advice:
    """Advise on the nodes of `source`, which `relations` has watched.

    offset_named: another warning already says that the devices are not in step
    music: further nodes, which any advice must keep
    """
    layout, target = source.layout, source.settings.target_in_force
    unused, mixes = relations.unused(), relations.mixes()
    if not mixes and _is_one_dead_microphone(layout, unused, relations):
        unused = []
    left_out = unused + mixes
    microphones = [[column for column in node if column not in left_out] for node in layout.nodes]
    nodes = [node for node in microphones if node]
    unrelated, places = relations.unrelated_groups(), relations.talker_groups()
    warnings, options = [], ""

    if unrelated and not offset_named:
        *others, last = map(name_channels, unrelated)
        line = f"{', '.join(others)} and {last} have no sound in common, as in a call"
        separate = _split(nodes, unrelated)
        if len(separate) > len(nodes) and layout.positions is None:
            nodes, options = separate, _node_options(separate, music)
            line += ", and a node keeps only what its first channel hears"
            line += f": to keep everyone, give {options}" if options else ""
        else:
            line += ": they are enhanced separately"
        warnings.append(line + ". If they were in one room, add --align" * _may_be_offset(source))

    mixed = len(_split(nodes, places)) > len(nodes)
    wants_places = target == "speech" or (target == "nearest" and (mixed or bool(left_out)))
    if places and source.default_split and wants_places and (given := _node_options(places, music)):
        options = f"--target nearest {given}"
        if not left_out:
            harm = (
                "a node favours the person at its first channel"
                if mixed
                else "each output keeps the others' spill"
            )
            warnings.append(
                f"there seems to be a microphone per person, and {harm}: "
                f"to keep everyone, each in a file of their own, give {options}"
            )

    if left_out:
        if layout.positions is None:
            options = options or _node_options(nodes, music)
        cure = f": to take only the microphones, give {options}" if options else ""
        warnings.append(_describe_left_out(unused, mixes) + cure)
    return Advice(warnings, options, left_out)


def _is_one_dead_microphone(layout: Layout, unused: list[int], relations: ChannelRelations) -> bool:
    """Whether all that is unused is one silent channel, which its node does without."""
    is_alone = any(list(node) == unused for node in layout.nodes)
    return len(unused) == 1 and unused == relations.silent() and not is_alone


def _describe_left_out(unused: list[int], mixes: list[int]) -> str:
    parts = []
    if mixes:
        verb = "hold" if mixes[1:] else "holds"
        parts.append(f"{name_channels(mixes)} {verb} a desk's mix of other channels")
    if unused:
        inputs = "seem to be unused inputs" if unused[1:] else "seems to be an unused input"
        parts.append(f"{name_channels(unused)} {inputs}, with only silence or steady noise")
    return ", and ".join(parts)


def _may_be_offset(source: Source) -> bool:
    """Whether the files are read as they are, though they do not start and end together."""
    spans = source.reader.spans()
    return isinstance(source.reader, Take) and bool((spans != spans[0]).any())


def _split(nodes: Groups, groups: Groups) -> list[list[int]]:
    """The nodes, cut where they hold channels of several groups. Other channels are left out."""
    parts = ([column for column in node if column in group] for node in nodes for group in groups)
    return [part for part in parts if part]


def _node_options(nodes: Groups, music: Groups) -> str:
    nodes = sorted([*nodes, *music], key=min) if music else nodes
    return describe_layout(Layout(nodes)) if len(nodes) <= MAX_NODES else ""
