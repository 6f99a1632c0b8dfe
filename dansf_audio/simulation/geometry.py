"""The geometry of a room file: walls, microphones, nodes and the sources' paths, all checked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dansf_audio.errors import UserError
from dansf_audio.io.arrays import find_array
from dansf_audio.io.channels import format_channels
from dansf_audio.layout import Layout, Position
from dansf_audio.simulation.measured import load_response
from dansf_audio.simulation.motion import Trajectory
from dansf_audio.simulation.own_voice import mouth_of
from dansf_audio.simulation.parts import Role
from dansf_audio.simulation.receivers import OpenArray, Receiver, SphereHead, rotate, unit_vectors
from dansf_audio.simulation.schema import SOURCE_KINDS, Device, Listener, Room, Source, Talker
from dansf_audio.simulation.shoebox import SURFACES, Real, Shoebox
from dansf_audio.simulation.sofa import SofaHead, load_sofa

MAX_SPEED = 10.0  # m/s
MAX_TURN_DEG_S = 720.0
_HEAD_CLEARANCE_M = 0.25  # from its centre; nearer than this a wave is far from plane
_MICROPHONE_CLEARANCE_M = 0.02
_NOWHERE = (0.0, 0.0, 0.0)  # the position of all arrays in a room that has no size


@dataclass(frozen=True, eq=False)
class PlacedArray:
    """The microphones of one listener or device, placed in the room.

    nodes: each node's microphones, counted from 0 within this array
    node_names: None for an array that the file does not name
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


@dataclass(frozen=True, eq=False)
class PlacedSource:
    """A talker, noise, loudspeaker or alarm. With no path and no response it is diffuse.

    response: (microphones, taps) if it was measured
    wearer: the listener whose own voice it is
    """

    name: str
    path: Trajectory | None
    response: Real | None
    wearer: PlacedArray | None


class Geometry:
    """A room's geometry. Channels are the listeners' in order, left ear first, then devices'.

    The loudspeakers' signals follow the microphones as further channels.
    box: None if the room is known by measured responses alone; no place then has a meaning
    sources: by kind
    talkers: each talker's path, if it has one
    """

    def __init__(self, room: Room) -> None:
        self.room = room
        self.box = None if room.size is None else _shoebox(room, room.size)
        listeners = zip(room.listener_names, room.listeners, strict=True)
        self.arrays = [_listener(room, listener, name) for name, listener in listeners]
        self.arrays += [_device(room, each, k) for k, each in enumerate(room.devices, 1)]
        self.microphones = np.concatenate([array.receiver.microphones for array in self.arrays])
        self._source_warnings: list[str] = []
        self.sources = {
            kind: [self._place(name, table) for name, table in room.sources(kind)]
            for kind in SOURCE_KINDS
        }
        self.talkers = [talker.path for talker in self.sources["talkers"]]
        self.layout = self._layout()
        if self.box is not None:
            self._check_places()

    @property
    def warnings(self) -> list[str]:
        lines = [line for array in self.arrays for line in array.warnings] + self._source_warnings
        walks = [path is not None and path.moves for path in self.talkers]
        turns = any(array.facing.moves for array in self.arrays)
        if any(turns or walks[k] for k in self.wanted if k is not None):
            lines.append("nodes know their wanted talker by its first place only, not as it moves")
        if self.room.target == "nearest" and any(walks):
            lines.append("each node is scored against the talker who is nearest at the start")
        if turns and any(source.response is not None for source in self.all_sources):
            lines.append("a measured response stays as it is when a head turns")
        return list(dict.fromkeys(lines))

    @property
    def all_sources(self) -> list[PlacedSource]:
        return [source for sources in self.sources.values() for source in sources]

    @property
    def wanted(self) -> list[int | None]:
        """Per node, the talker that it wants, or None for all."""
        names = self.room.talker_names
        return [names.index(r.wants) if r.wants else None for r in self.arrays for _ in r.nodes]

    @property
    def owners(self) -> list[PlacedArray]:
        """Per microphone, its listener or device."""
        return [array for array in self.arrays for _ in array.receiver.microphones]

    def targets(self) -> list[int | None]:
        """Per microphone, the talker that a node with that reference keeps, or None for all."""
        names, is_nearest = self.room.talker_names, self.room.target == "nearest"
        nearest = np.argmin([self._distances(each) for each in self.sources["talkers"]], axis=0)
        return [
            names.index(owner.wants) if owner.wants else int(talker) if is_nearest else None
            for owner, talker in zip(self.owners, nearest, strict=True)
        ]

    def roles(self, talker: int) -> list[Role]:
        """Per microphone, what this talker is to a node with that reference."""
        roles, wearer = [], self.sources["talkers"][talker].wearer
        for target, owner in zip(self.targets(), self.owners, strict=True):
            if target != talker and owner is wearer:
                roles.append(Role.OWN_VOICE)
            else:
                roles.append(Role.SPEECH if target in (None, talker) else Role.NOISE)
        return roles

    def _distances(self, source: PlacedSource) -> Real:
        """(microphones,) metres. A source with no place is as far as its response's peak says."""
        if source.path is not None:
            return np.linalg.norm(self.microphones - source.path.values[0], axis=1)
        assert source.response is not None
        return 1 / np.maximum(np.abs(source.response).max(axis=1), 1e-30)

    def _place(self, name: str, table: Source) -> PlacedSource:
        path = response = wearer = None
        if table.position is not None:
            path = Trajectory.through(table.position, getattr(table, "path", ()))
        if isinstance(table, Talker) and table.wearer is not None:
            wearer = self.arrays[self.room.listener_names.index(table.wearer)]
            if self.box is not None:
                path = Trajectory.through(mouth_of(wearer.receiver).tolist())
        if table.response is not None:
            count, warn = len(self.microphones), self._source_warnings.append
            response = load_response(self.room, table, count, warn)
        return PlacedSource(name, path, response, wearer)

    def _check_places(self) -> None:
        for array in self.arrays:
            self._check_inside(array.name, np.array([array.receiver.position]))
            doubts = () if array.is_listener else array.warnings
            self._check_inside(f"a microphone of {array.name}", array.receiver.microphones, *doubts)
            if _top_speed(array.facing) > MAX_TURN_DEG_S:
                raise UserError(
                    f"{array.name} turns faster than {MAX_TURN_DEG_S:g}° a second: slow it down"
                )
        for source in self.all_sources:
            if source.path is not None:
                self._check_source(source.name, source.path, source.wearer)

    def _layout(self) -> Layout:
        nodes, first = [], 0
        for array in self.arrays:
            nodes += [[first + column for column in node] for node in array.nodes]
            first += len(array.receiver.microphones)
        paths = [None if talker is None else self.talkers[talker] for talker in self.wanted]
        talkers = [self._in_first_frame(path.values[:1])[0] if path else None for path in paths]
        names = [name for array in self.arrays for name in array.node_names]
        return Layout(
            nodes,
            [name or f"node{k}" for k, name in enumerate(names, 1)],
            [(2 * k, 2 * k + 1) for k in range(len(self.room.listeners))],
            None if self.box is None else self._in_first_frame(self.microphones),
            tuple(talkers) if any(talkers) else None,
            playback=range(first, first + len(self.room.loudspeakers)),
        )

    def _in_first_frame(self, points: Real) -> tuple[Position, ...]:
        first = self.arrays[0].receiver
        moved = rotate(points - np.asarray(first.position), -first.facing_deg)
        return tuple((x, y, z) for x, y, z in moved.tolist())

    def _check_inside(self, name: str, points: Real, *doubts: str) -> None:
        assert self.box is not None
        outside = ((points <= 0) | (points >= self.box.size)).any(axis=1)
        if outside.any():
            raise UserError(
                f"{name} at {_text(points[outside][0])} is outside the room: "
                f"keep it between [0, 0, 0] and {_text(self.box.size)}, clear of the walls"
                + "".join(f"; {line}" for line in doubts)
            )

    def _check_source(self, name: str, path: Trajectory, wearer: PlacedArray | None) -> None:
        self._check_inside(name, path.values)
        if _top_speed(path) > MAX_SPEED:
            raise UserError(f"{name} moves faster than {MAX_SPEED:g} m/s: give its path more time")
        for array in self.arrays:
            points, least = array.receiver.microphones, _MICROPHONE_CLEARANCE_M
            if array.is_listener:
                points, least = np.array([array.receiver.position]), _HEAD_CLEARANCE_M
            if array is not wearer and _closest(path, points) < least:
                raise UserError(f"{name} comes within {least:g} m of {array.name}: move them apart")


def _shoebox(room: Room, size: Sequence[float]) -> Shoebox:
    if room.materials is None:
        return Shoebox.from_rt60(size, room.rt60_s or 0.0, room.reflection_order)
    given = room.materials.model_dump(exclude_none=True)
    materials = {surface: given.get(surface, given["walls"]) for surface in SURFACES}
    return Shoebox.from_materials(size, materials, room.reflection_order)


def _listener(room: Room, listener: Listener, name: str) -> PlacedArray:
    head: SphereHead | SofaHead = SphereHead(listener.microphones)
    n_left = listener.microphones
    if listener.head != "sphere":
        head = load_sofa(room.resolve(listener.head), listener.left, listener.right)
        n_left = head.n_left
    columns = tuple(range(len(head.positions)))
    return PlacedArray(
        name,
        Receiver(head, listener.position or _NOWHERE, listener.facing_deg),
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
    model = OpenArray(np.array([*places.values()]))
    names = [name] if len(groups) == 1 else [f"{name}-{k + 1}" for k in range(len(groups))]
    return PlacedArray(
        name,
        Receiver(model, device.position or _NOWHERE, device.facing_deg),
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
