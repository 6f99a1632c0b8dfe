"""Simulate a room's microphone signals, and keep their speech and noise components."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import soxr
from scipy.signal import oaconvolve

from dansf_audio.errors import UserError
from dansf_audio.layout import Layout
from dansf_audio.simulation.diffuse import DiffuseField
from dansf_audio.simulation.geometry import Geometry
from dansf_audio.simulation.motion import REFLECTION_STEP_S, Trajectory, render_moving
from dansf_audio.simulation.responses import LEAD_S, PULSE_S, early_part, high_pass, static_response
from dansf_audio.simulation.schema import MAX_DURATION_S, Room
from dansf_audio.simulation.shoebox import Real
from dansf_audio.simulation.sounds import noise_audio, take_turns, talker_audio

PEAK = 0.5
MAX_VALUES = 120_000_000  # channels x samples: 4 bytes each, in every part
MAX_TRACED = 5e9  # samples of traced arrivals, over all channels, sources and their poses
_NOISE_LEAD_IN_S = 1.0  # the room is already full of noise when the recording starts
_CLOCK_MARGIN_S = 1.0


@dataclass(frozen=True, eq=False)
class Scene:
    """A simulated recording. Signals are float32 (samples, channels), on each node's own clock.

    groups: the speech of each talker that a node keeps alone, then of all others together
    wanted: per channel, the group that a node with that reference keeps, or None for all speech
    clocks: per node, how many seconds late it starts, and by how many ppm its clock is fast
    noise: all noise sources, and the microphones' own
    render_early: yields each of `groups` again, through only the early part of its responses
    """

    geometry: Geometry
    layout: Layout
    groups: tuple[Real, ...]
    wanted: tuple[int | None, ...]
    clocks: list[tuple[float, float]]
    noise: Real
    warnings: tuple[str, ...]
    render_early: Callable[[], Iterator[Real]]

    @property
    def room(self) -> Room:
        return self.geometry.room

    @property
    def sample_rate(self) -> int:
        return self.room.sample_rate

    @cached_property
    def speech(self) -> Real:
        return sum(self.groups[1:], self.groups[0])

    @cached_property
    def mixture(self) -> Real:
        return self.speech + self.noise

    @cached_property
    def target(self) -> Real:
        """(samples, nodes): each node's wanted speech at its reference microphone."""
        return self._wanted_at_references(self.groups)

    @cached_property
    def early_target(self) -> Real:
        """Like `target`, with only the direct sound and the next 50 ms of each response."""
        return self._wanted_at_references(self.render_early())

    def target_for(self, dereverberates: bool) -> Real:
        """The target (samples, nodes) against which to score an enhancer."""
        return self.early_target if dereverberates else self.target

    def _wanted_at_references(self, groups: Iterable[Real]) -> Real:
        references = [node[0] for node in self.layout.nodes]
        return self.wanted_part([group[:, references] for group in groups])

    def wanted_part(self, groups: list[Real]) -> Real:
        """Sum, for each node, the groups that it wants. Each is (samples, nodes)."""
        columns = [
            np.sum([g[:, node] for k, g in enumerate(groups) if wanted in (None, k)], axis=0)
            for node, wanted in enumerate(self.wanted[own[0]] for own in self.layout.nodes)
        ]
        return np.stack(columns, axis=1)

    def snr_db(self, node: int) -> float:
        """The ratio of a node's target to all other sound at its reference microphone."""
        target = self.target[:, node]
        rest = self.mixture[:, self.layout.nodes[node][0]] - target
        return float(10 * np.log10(max(_power(target), 1e-20) / max(_power(rest), 1e-20)))

    def with_nodes(self, chosen: Layout) -> "Scene":
        """The same signals with other nodes.

        A new node inherits the wanted talker, clock and ear of the old node that held its reference
        microphone. Nodes named left and right are a listener, as they are in a recording.
        """
        old = self.layout
        node_of = {column: k for k, node in enumerate(old.nodes) for column in node}
        owners = [node_of[node[0]] for node in chosen.nodes]
        is_named = {"left", "right"} <= {name.casefold() for name in chosen.names}
        listeners = list(chosen.listeners or ()) if is_named else []
        free = [None if any(k in ears for ears in listeners) else n for k, n in enumerate(owners)]
        for left, right in old.listeners or ():
            if left in free and right in free:
                listeners.append((free.index(left), free.index(right)))
        talkers = old.talkers and tuple(old.talkers[k] for k in owners)
        layout = replace(chosen, listeners=listeners, positions=old.positions, talkers=talkers)
        return replace(self, layout=layout, clocks=[self.clocks[k] for k in owners])

    @property
    def listener_names(self) -> list[str]:
        """One for each of the layout's listeners."""
        arrays = self.geometry.arrays
        owners = [array.name for array in arrays for _ in array.receiver.microphones]
        return [owners[self.layout.nodes[left][0]] for left, _ in self.layout.listeners or ()]


def simulate(room: Room, progress: Callable[[float], None] | None = None) -> Scene:
    """Record the room. The same room always gives the same scene.

    progress: called with the share that is done, after each source
    """
    try:
        return _Renderer(Geometry(room), progress).scene()
    except UserError as error:
        raise UserError(f"{room.path}: {error}") from None


class _Renderer:
    """Renders a room's sources. Signals are (channels, samples) here."""

    def __init__(self, geometry: Geometry, progress: Callable[[float], None] | None) -> None:
        self.geometry, self.room, self.rate = geometry, geometry.room, geometry.room.sample_rate
        self.progress, self.sources_done = progress, 0
        self.warnings = geometry.warnings
        self.receivers = [array.receiver for array in geometry.arrays]
        self.n_channels = geometry.layout.n_channels
        self.clocks = [clock for array in geometry.arrays for clock in array.clocks]
        self.speech = [talker_audio(self.room, k, self._warn) for k in range(len(geometry.talkers))]
        seconds = self.room.duration_s or self._natural_seconds()
        self.length = self.span = round(seconds * self.rate)
        if np.any(self.clocks):
            self.span += round((max(self.clocks)[0] + _CLOCK_MARGIN_S) * self.rate)
        self.named = sorted({talker for talker in geometry.targets() if talker is not None})
        self._check_size(seconds)
        self.field = DiffuseField(self.receivers, self.rate)

    def scene(self) -> Scene:
        room, reference = self.room, self.geometry.layout.nodes[0][0]
        others = [k for k in range(len(room.talkers)) if k not in self.named]
        members = [[talker] for talker in self.named] + [others] * bool(others)
        groups = [self._total(self._talker, talkers) for talkers in members]
        speech_power = _power(np.sum([group[reference] for group in groups], axis=0))
        if speech_power < 1e-12:
            raise UserError("nobody is heard to speak: lengthen duration_s, or change speaks")
        noise = self._total(self._noise, list(range(len(room.noises))))
        if room.noises:
            wanted_power = speech_power * 10 ** (-room.snr_db / 10)
            noise *= (wanted_power / max(_power(noise[reference]), 1e-20)) ** 0.5
        self_noise = self._rng("sensors", 0).standard_normal(noise.shape, np.float32)
        noise += self_noise * (speech_power * 10 ** (room.sensor_noise_db / 10)) ** 0.5

        scale = PEAK / max(float(np.abs(part).max()) for part in (sum(groups, noise), *groups))
        *parts, noise = (np.ascontiguousarray(part.T) * scale for part in (*groups, noise))
        geometry, warnings = self.geometry, tuple(self.warnings)
        wanted = tuple(None if k is None else self.named.index(k) for k in geometry.targets())
        self.progress = None  # the early target is rendered later, if it is asked for

        def render_early() -> Iterator[Real]:
            for talkers in members:
                yield self._total(partial(self._talker, early=True), talkers).T * scale

        return Scene(
            geometry,
            geometry.layout,
            tuple(parts),
            wanted,
            self.clocks,
            noise,
            warnings,
            render_early,
        )

    def _total(self, render: Callable[[int], Real], indexes: list[int]) -> Real:
        """The sum of some sources, as each node's clock samples it."""
        total = np.zeros((self.n_channels, self.span), np.float32)
        for index in indexes:
            total += render(index)
            self.sources_done += 1
            if self.progress is not None:
                self.progress(self.sources_done / len((*self.room.talkers, *self.room.noises)))
        for node, (start_s, ppm) in zip(self.geometry.layout.nodes, self.clocks, strict=True):
            if start_s or ppm:
                late = total[list(node), round(start_s * self.rate) :].T
                if ppm:
                    late = soxr.resample(late, self.rate, self.rate * (1 + 1e-6 * ppm), "VHQ")
                total[list(node), : self.length] = late[: self.length].T
        return total[:, : self.length]

    def _talker(self, index: int, *, early: bool = False) -> Real:
        talker = self.room.talkers[index]
        dry = take_turns(self.speech[index], talker.speaks, self.span, self.rate)
        dry = dry * 10 ** (talker.level_db / 20)
        path, rng = self.geometry.talkers[index], self._rng("talkers", index)
        return self._render(dry, path, 0.0, rng, early=early)

    def _noise(self, index: int) -> Real:
        path, rng = self.geometry.noises[index], self._rng("noises", index)
        lead_in = round(_NOISE_LEAD_IN_S * self.rate)
        shape = (self.n_channels if path is None else 1, lead_in + self.span)
        dry = noise_audio(self.room, index, shape, rng, self._warn)
        dry *= 10 ** (self.room.noises[index].level_db / 20)
        if path is None:
            return self.field.spread(high_pass(dry, self.rate))[:, lead_in:]
        return self._render(dry[0], path, _NOISE_LEAD_IN_S, rng)[:, lead_in:]

    def _render(
        self,
        dry: Real,
        path: Trajectory,
        lead_in_s: float,
        rng: np.random.Generator,
        *,
        early: bool = False,
    ) -> Real:
        """One source at all microphones. `dry` (samples,) starts `lead_in_s` before the paths.

        early: use only the early part of each response
        """
        box, place, dry = self.geometry.box, path.values[0], high_pass(dry, self.rate)
        if not self._moves(path):
            responses = static_response(box, place, self.receivers, self.field, rng)
            if early:
                responses = early_part(responses, place, self.field.microphones, self.rate)
            return _convolve(dry, responses)
        tail = None
        if box.absorption is not None:
            tail = self.field.tail(box, place, round(LEAD_S * self.rate), rng)
        rows, end = [], 0
        for array in self.geometry.arrays:
            receiver = array.receiver
            own = slice(end, end := end + len(receiver.microphones))
            source, facing = (
                Trajectory(t.times + lead_in_s, t.values) for t in (path, array.facing)
            )
            cut = tail[own] if early and tail is not None else None
            rows.append(
                render_moving(box, dry, source, receiver, facing, self.rate, early=early, tail=cut)
            )
        heard = np.concatenate(rows)
        return heard if early or tail is None else heard + _convolve(dry, tail)

    def _moves(self, path: Trajectory | None) -> bool:
        turning = any(array.facing.moves for array in self.geometry.arrays)
        return path is not None and (path.moves or turning)

    def _natural_seconds(self) -> float:
        """The time at which the last talker finishes its audio, or its last turn."""
        return max(
            talker.speaks[-1][1] if talker.speaks else len(speech) / self.rate
            for talker, speech in zip(self.room.talkers, self.speech, strict=True)
        )

    def _check_size(self, seconds: float) -> None:
        if seconds > MAX_DURATION_S:
            raise UserError(f"a talker speaks past {MAX_DURATION_S:g} s, the limit: set duration_s")
        box = self.geometry.box
        values = self.n_channels * (self.span + self.rate * box.rt60_s.max())
        limit = MAX_VALUES * min(1, 4 / (len(self.named) + 2))
        if values > limit:
            raise UserError(
                f"{self.n_channels} channels for {seconds:g} s at {self.rate} Hz is past the limit "
                f"of {limit / 1e6:.0f} million samples: lower duration_s or sample_rate"
            )
        paths = [path for path in (*self.geometry.talkers, *self.geometry.noises) if path]
        poses = sum(seconds / REFLECTION_STEP_S if self._moves(path) else 1 for path in paths)
        traced = self.n_channels * self.rate * PULSE_S * box.n_images * poses
        if traced > MAX_TRACED:
            raise UserError(
                f"tracing to order {box.order} is {traced / MAX_TRACED:.1f} times the limit of "
                "work: lower reflection_order, or use fewer microphones or moving sources"
            )

    def _rng(self, kind: str, index: int) -> np.random.Generator:
        """A generator for each source, so that adding one leaves the others as they were."""
        return np.random.default_rng([self.room.seed, ord(kind[0]), index])

    def _warn(self, line: str) -> None:
        if line not in self.warnings:
            self.warnings.append(line)


def _convolve(dry: Real, responses: Real) -> Real:
    return oaconvolve(dry[None], responses, axes=-1)[:, : len(dry)]


def _power(signal: Real) -> float:
    return float(np.mean(np.square(signal, dtype=float)))
