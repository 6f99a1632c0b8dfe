"""The geometry of a room file: walls, microphones, nodes and the sources' paths, all checked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dansf_audio.errors import UserError
from dansf_audio.io.arrays import find_array
from dansf_audio.io.channels import format_channels
from dansf_audio.layout import Layout, Position
from dansf_audio.simulation.motion import Trajectory
from dansf_audio.simulation.receivers import OpenArray, Receiver, SphereHead, rotate, unit_vectors
from dansf_audio.simulation.schema import Device, Listener, Room
from dansf_audio.simulation.shoebox import SURFACES, Real, Shoebox
from dansf_audio.simulation.sofa import SofaHead, load_sofa

MAX_SPEED = 10.0  # m/s
MAX_TURN_DEG_S = 720.0
_HEAD_CLEARANCE_M = 0.25  # from its centre; nearer than this a wave is far from plane
_MICROPHONE_CLEARANCE_M = 0.02


@dataclass(frozen=True, eq=False)
class PlacedArray:
    """The microphones of one listener or device, placed in the room.

    nodes: each node's microphones, counted from 0 within this array
    node_names: None for a array that the file does not name
    clocks: per node, (start in seconds, offset in ppm)
    """

    name: str
    receiver: Receiver
    facing: Trajectory
    nodes: Sequence[Sequence[int]]
    node_names: Sequence[str | None]
    clocks: tuple[tuple[float, float], ...]
    wants: str | None
    warnings: Sequence[str] = ()

    @property
    def is_listener(self) -> bool:
        return not isinstance(self.receiver.model, OpenArray)


class Geometry:
    """A room's geometry. Channels are the listeners' in order, left ear first, then devices'."""

    def __init__(self, room: Room) -> None:
        self.room = room
        self.box = _shoebox(room)
        self.arrays = [_listener(room, each, k) for k, each in enumerate(room.listeners, 1)]
        self.arrays += [_device(room, each, k) for k, each in enumerate(room.devices, 1)]
        self.talkers = [Trajectory.through(talker.position, talker.path) for talker in room.talkers]
        self.noises = [Trajectory.through(n.position) if n.position else None for n in room.noises]
        self.layout = self._layout()
        for array in self.arrays:
            self._check_inside(array.name, np.array([array.receiver.position]))
            doubts = () if array.is_listener else array.warnings
            self._check_inside(f"a microphone of {array.name}", array.receiver.microphones, *doubts)
            if _top_speed(array.facing) > MAX_TURN_DEG_S:
                raise UserError(
                    f"{array.name} turns faster than {MAX_TURN_DEG_S:g}° a second: slow it down"
                )
        names = room.talker_names + room.noise_names
        for name, path in zip(names, [*self.talkers, *self.noises], strict=True):
            if path is not None:
                self._check_source(name, path)

    @property
    def warnings(self) -> list[str]:
        lines = [line for array in self.arrays for line in array.warnings]
        wanted = [self.talkers[k] for k in self.wanted if k is not None]
        if wanted and any(
            path.moves for path in (*wanted, *(array.facing for array in self.arrays))
        ):
            lines.append("nodes know their wanted talker by its first place only, not as it moves")
        if self.room.target == "nearest" and any(path.moves for path in self.talkers):
            lines.append("each node is scored against the talker who is nearest at the start")
        return list(dict.fromkeys(lines))

    @property
    def wanted(self) -> list[int | None]:
        """Per node, the talker that it wants, or None for all."""
        names = self.room.talker_names
        return [names.index(r.wants) if r.wants else None for r in self.arrays for _ in r.nodes]

    def targets(self) -> list[int | None]:
        """Per channel, the talker that a node with that reference keeps, or None for all."""
        names, starts = self.room.talker_names, np.array([path.values[0] for path in self.talkers])
        targets: list[int | None] = []
        for array in self.arrays:
            for microphone in array.receiver.microphones:
                nearest = int(np.linalg.norm(starts - microphone, axis=1).argmin())
                unnamed = nearest if self.room.target == "nearest" else None
                targets.append(names.index(array.wants) if array.wants else unnamed)
        return targets

    def _layout(self) -> Layout:
        nodes, first = [], 0
        for array in self.arrays:
            nodes += [[first + column for column in node] for node in array.nodes]
            first += len(array.receiver.microphones)
        microphones = np.concatenate([array.receiver.microphones for array in self.arrays])
        places = self._in_first_frame(np.array([path.values[0] for path in self.talkers]))
        talkers = [None if talker is None else places[talker] for talker in self.wanted]
        names = [name for array in self.arrays for name in array.node_names]
        return Layout(
            nodes,
            [name or f"node{k}" for k, name in enumerate(names, 1)],
            [(2 * k, 2 * k + 1) for k in range(len(self.room.listeners))],
            self._in_first_frame(microphones),
            tuple(talkers) if any(talkers) else None,
        )

    def _in_first_frame(self, points: Real) -> tuple[Position, ...]:
        first = self.arrays[0].receiver
        moved = rotate(points - np.asarray(first.position), -first.facing_deg)
        return tuple((x, y, z) for x, y, z in moved.tolist())

    def _check_inside(self, name: str, points: Real, *doubts: str) -> None:
        outside = ((points <= 0) | (points >= self.box.size)).any(axis=1)
        if outside.any():
            raise UserError(
                f"{name} at {_text(points[outside][0])} is outside the room: "
                f"keep it between [0, 0, 0] and {_text(self.box.size)}, clear of the walls"
                + "".join(f"; {line}" for line in doubts)
            )

    def _check_source(self, name: str, path: Trajectory) -> None:
        self._check_inside(name, path.values)
        if _top_speed(path) > MAX_SPEED:
            raise UserError(f"{name} moves faster than {MAX_SPEED:g} m/s: give its path more time")
        for array in self.arrays:
            points, least = array.receiver.microphones, _MICROPHONE_CLEARANCE_M
            if array.is_listener:
                points, least = np.array([array.receiver.position]), _HEAD_CLEARANCE_M
            if _closest(path, points) < least:
                raise UserError(f"{name} comes within {least:g} m of {array.name}: move them apart")


def _shoebox(room: Room) -> Shoebox:
    if room.materials is None:
        return Shoebox.from_rt60(room.size, room.rt60_s or 0.0, room.reflection_order)
    given = room.materials.model_dump(exclude_none=True)
    materials = {surface: given.get(surface, given["walls"]) for surface in SURFACES}
    return Shoebox.from_materials(room.size, materials, room.reflection_order)


def _listener(room: Room, listener: Listener, number: int) -> PlacedArray:
    head: SphereHead | SofaHead = SphereHead(listener.microphones)
    n_left = listener.microphones
    if listener.head != "sphere":
        head = load_sofa(room.resolve(listener.head), listener.left, listener.right)
        n_left = head.n_left
    columns = tuple(range(len(head.positions)))
    return PlacedArray(
        listener.name or ("listener" if len(room.listeners) == 1 else f"listener{number}"),
        Receiver(head, listener.position, listener.facing_deg),
        Trajectory.through([listener.facing_deg], listener.turns),
        (columns[:n_left], columns[n_left:]),
        [listener.name and f"{listener.name}-{ear}" for ear in ("left", "right")],
        tuple(zip(listener.start_s, listener.clock_ppm, strict=True)),
        listener.wants,
        head.warnings if isinstance(head, SofaHead) else (),
    )


def _device(room: Room, device: Device, number: int) -> PlacedArray:
    name = device.name or f"device{number}"
    groups: Sequence[Sequence[int]] | None = device.nodes
    warnings: Sequence[str] = ()
    if device.array is not None:
        array = find_array(device.array, room.resolve)
        used = sorted(channel for node in array.nodes for channel in node)
        places = {channel: array.microphones[channel] for channel in used}
        groups, warnings = groups or array.nodes, array.warnings
    elif device.offsets is not None:
        places = dict(enumerate(device.offsets, 1))
    else:
        angles = np.pi / 2 + 2 * np.pi * np.arange(device.microphones) / device.microphones
        ring = device.radius * (device.microphones > 1) * unit_vectors(angles, 0.0)
        places = dict(enumerate(ring.tolist(), 1))
    channels = list(places)
    groups = groups or [channels]
    if sorted(channel for group in groups for channel in group) != channels:
        raise UserError(
            f"the nodes of {name} must use each of its microphones once: "
            f"share out {format_channels(channel - 1 for channel in channels)}"
        )
    names = [name] if len(groups) == 1 else [f"{name}-{k + 1}" for k in range(len(groups))]
    return PlacedArray(
        name,
        Receiver(OpenArray(np.array([*places.values()])), device.position, device.facing_deg),
        Trajectory.through([device.facing_deg]),
        [[channels.index(channel) for channel in group] for group in groups],
        [device.name and each for each in names],
        ((device.start_s, device.clock_ppm),) * len(groups),
        device.wants,
        warnings,
    )


def _top_speed(path: Trajectory) -> float:
    steps = np.linalg.norm(np.diff(path.values, axis=0), axis=1)
    return float(np.max(steps / np.diff(path.times), initial=0))


def _closest(path: Trajectory, points: Real) -> float:
    """The least distance from a path to any of the points (points, 3)."""
    steps = np.diff(path.values, axis=0, append=path.values[-1:])
    rays = points[:, None] - path.values
    along = np.vecdot(rays, steps) / np.maximum(np.vecdot(steps, steps), 1e-12)
    return float(np.linalg.norm(rays - np.clip(along, 0, 1)[..., None] * steps, axis=-1).min())


def _text(point: Real) -> str:
    return f"[{', '.join(f'{value:.4g}' for value in point)}]"
