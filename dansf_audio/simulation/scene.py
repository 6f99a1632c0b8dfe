"""Simulate a room's microphone signals, and keep the parts that they are made of."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import soxr

from dansf_audio.errors import UserError
from dansf_audio.io.channels import format_channels
from dansf_audio.layout import Layout
from dansf_audio.simulation.geometry import Geometry
from dansf_audio.simulation.parts import UNWANTED, Part, Role, sum_by_role, total
from dansf_audio.simulation.propagation import Propagation
from dansf_audio.simulation.schema import MAX_DURATION_S, Room
from dansf_audio.simulation.shoebox import Real
from dansf_audio.simulation.sounds import alarm_audio, noise_audio, take_turns, voice_audio

PEAK = 0.5
MAX_VALUES = 120_000_000  # channels x samples: 4 bytes each, in every part
_NOISE_LEAD_IN_S = 1.0  # the room is already full of noise when the recording starts
_CLOCK_MARGIN_S = 1.0


@dataclass(frozen=True, eq=False)
class Scene:
    """A simulated recording. Signals are float32 (samples, channels), on each node's own clock.

    voices: each talker whom some node treats apart, then all other talkers together
    others: the echo and the alarms if there are any, then the noise, the microphones' own included
    clocks: per node, how many seconds late it starts, and by how many ppm its clock is fast
    render_early: yields each of `voices` again, through only the early part of its responses
    """

    geometry: Geometry
    layout: Layout
    voices: tuple[Part, ...]
    others: tuple[Part, ...]
    clocks: list[tuple[float, float]]
    warnings: tuple[str, ...]
    render_early: Callable[[], Iterator[Real]]

    @property
    def room(self) -> Room:
        return self.geometry.room

    @property
    def sample_rate(self) -> int:
        return self.room.sample_rate

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.voices + self.others

    @property
    def references(self) -> list[int]:
        return [node[0] for node in self.layout.nodes]

    @cached_property
    def speech(self) -> Real:
        """Every talker."""
        return sum((part.samples for part in self.voices[1:]), self.voices[0].samples)

    @cached_property
    def noise(self) -> Real:
        """All that is not a talker, with the playback."""
        return sum((part.samples for part in self.others[1:]), self.others[0].samples)

    @cached_property
    def mixture(self) -> Real:
        return self.speech + self.noise

    @cached_property
    def at_references(self) -> dict[Role, Real]:
        """(samples, nodes) for each role: what the nodes' reference microphones hear of it."""
        return sum_by_role(self.parts, self.references)

    @cached_property
    def target(self) -> Real:
        """(samples, nodes): each node's wanted speech at its reference microphone."""
        return total(self.at_references, [Role.SPEECH])

    @cached_property
    def early_target(self) -> Real:
        """Like `target`, with only the direct sound and the next 50 ms of each response."""
        early = [voice[:, self.references] for voice in self.render_early()]
        return total(sum_by_role(self.voices, self.references, early), [Role.SPEECH])

    def target_for(self, dereverberates: bool) -> Real:
        """The target (samples, nodes) against which to score an enhancer."""
        return self.early_target if dereverberates else self.target

    def snr_db(self, node: int) -> float:
        """The ratio of a node's target to the unwanted sound at its reference microphone."""
        target, rest = self.target[:, node], total(self.at_references, UNWANTED)[:, node]
        return float(10 * np.log10(max(_power(target), 1e-20) / max(_power(rest), 1e-20)))

    def with_nodes(self, chosen: Layout) -> "Scene":
        """The same signals with other nodes.

        A new node inherits the wanted talker, clock and ear of the old node that held its reference
        microphone. Nodes named left and right are a listener, as they are in a recording.
        """
        old = self.layout
        chosen = replace(chosen, playback=old.playback)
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

    def with_playback(self, columns: Sequence[int]) -> "Scene":
        """The same signals, with only these of the loudspeakers' channels given to the nodes."""
        if not set(columns) <= set(self.layout.playback):
            own = format_channels(self.layout.playback)
            raise UserError(
                f"{self.room.path} has its playback in {own or 'no channel'}: "
                "give --playback none, or leave it out"
            )
        return replace(self, layout=replace(self.layout, playback=columns))

    @property
    def listener_names(self) -> list[str]:
        """One for each of the layout's listeners."""
        owners = self.geometry.owners
        return [owners[self.references[left]].name for left, _ in self.layout.listeners or ()]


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
        room = geometry.room
        self.geometry, self.room, self.rate = geometry, room, room.sample_rate
        self.progress, self.sources_done = progress, 0
        self.warnings, self.propagation = geometry.warnings, Propagation(geometry)
        self.n_microphones, self.n_channels = len(geometry.microphones), geometry.layout.n_channels
        self.clocks = [clock for array in geometry.arrays for clock in array.clocks]
        self.speech = [
            voice_audio(room, talker.audio, k, self._warn) for k, talker in enumerate(room.talkers)
        ]
        seconds = room.duration_s or self._natural_seconds()
        self.length = self.span = round(seconds * self.rate)
        if np.any(self.clocks):
            self.span += round((max(self.clocks)[0] + _CLOCK_MARGIN_S) * self.rate)
        targets, talkers = geometry.targets(), range(len(room.talkers))
        apart = [k for k in talkers if k in targets or room.talkers[k].wearer is not None]
        together = [k for k in talkers if k not in apart]
        self.groups = [[talker] for talker in apart] + ([together] if together else [])
        self._check_size(seconds, len(apart) + bool(room.loudspeakers) + bool(room.alarms))

    def scene(self) -> Scene:
        room, reference = self.room, self.geometry.layout.nodes[0][0]
        voices = [
            Part(self._total(self._talker, talkers), self.geometry.roles(talkers[0]))
            for talkers in self.groups
        ]
        # Levels refer to the speech of others, unless the wearer alone speaks.
        heard = [part for part in voices if part.roles[reference] is not Role.OWN_VOICE] or voices
        speech_power = _power(np.sum([part.samples[reference] for part in heard], axis=0))
        if speech_power < 1e-12:
            raise UserError("nobody is heard to speak: lengthen duration_s, or change speaks")
        others = [
            Part(self._total(render, range(len(tables))), [role] * self.n_microphones)
            for role, render, tables in [
                (Role.ECHO, self._loudspeaker, room.loudspeakers),
                (Role.ALARM, self._alarm, room.alarms),
            ]
            if tables
        ]
        others.append(Part(self._noises(speech_power), [Role.NOISE] * self.n_microphones))

        mixture = sum((part.samples for part in (*voices, *others[:-1])), others[-1].samples)
        signals = mixture, *(part.samples for part in voices)
        scale = PEAK / max(float(np.abs(signal[: self.n_microphones]).max()) for signal in signals)
        self.progress = None  # the early target is rendered later, if it is asked for

        def scaled(part: Part) -> Part:
            samples = np.ascontiguousarray(part.samples.T) * scale
            playback = samples[:, self.n_microphones :]
            if playback.any():  # a digital signal, whose level says nothing of the sound's
                playback *= PEAK / np.abs(playback).max()
            return Part(samples, part.roles)

        def render_early() -> Iterator[Real]:
            for talkers in self.groups:
                yield self._total(partial(self._talker, early=True), talkers).T * scale

        return Scene(
            geometry=self.geometry,
            layout=self.geometry.layout,
            voices=tuple(map(scaled, voices)),
            others=tuple(map(scaled, others)),
            clocks=self.clocks,
            warnings=tuple(self.warnings),
            render_early=render_early,
        )

    def _total(self, render: Callable[[int], Real], indexes: Iterable[int]) -> Real:
        """The sum of some sources, as each node's clock samples it."""
        summed = np.zeros((self.n_channels, self.span), np.float32)
        for index in indexes:
            heard = render(index)
            summed[: len(heard)] += heard
            self.sources_done += 1
            if self.progress is not None:
                self.progress(self.sources_done / len(self.geometry.all_sources))
        layout = self.geometry.layout
        devices: list[Sequence[int]] = [(*layout.nodes[0], *layout.playback), *layout.nodes[1:]]
        for rows, (start_s, ppm) in zip(devices, self.clocks, strict=True):
            if start_s or ppm:
                late = summed[list(rows), round(start_s * self.rate) :].T
                if ppm:
                    late = soxr.resample(late, self.rate, self.rate * (1 + 1e-6 * ppm), "VHQ")
                summed[list(rows), : self.length] = late[: self.length].T
        return summed[:, : self.length]

    def _talker(self, index: int, *, early: bool = False) -> Real:
        talker = self.room.talkers[index]
        dry = take_turns(self.speech[index], talker.speaks, self.span, self.rate)
        return self._carry(dry, "talkers", index, early=early)

    def _loudspeaker(self, index: int) -> Real:
        """The echo at the microphones, then the playback's channels."""
        room, table = self.room, self.room.loudspeakers[index]
        sound = voice_audio(room, table.audio, len(room.talkers) + index, self._warn)
        playback = np.zeros((len(room.loudspeakers), self.span), np.float32)
        playback[index] = take_turns(sound, table.plays, self.span, self.rate)
        late = np.pad(playback[index], (round(table.delay_ms * self.rate / 1000), 0))
        return np.concatenate([self._carry(late[: self.span], "loudspeakers", index), playback])

    def _alarm(self, index: int) -> Real:
        table = self.room.alarms[index]
        sound = alarm_audio(self.room, table.audio, self._warn)
        return self._carry(take_turns(sound, table.plays, self.span, self.rate), "alarms", index)

    def _carry(self, dry: Real, kind: str, index: int, *, early: bool = False) -> Real:
        source, table = self.geometry.sources[kind][index], self.room.sources(kind)[index][1]
        dry = dry * 10 ** (table.level_db / 20)
        return self.propagation.carry(dry, source, self._rng(kind, index), early=early)

    def _noises(self, speech_power: float) -> Real:
        """All noises at the room's SNR, and the microphones' own."""
        room, reference = self.room, self.geometry.layout.nodes[0][0]
        noise = self._total(self._noise, range(len(room.noises)))
        if room.noises:
            if not noise[reference].any():
                raise UserError("no noise reaches channel 1, where snr_db is set: reorder channels")
            wanted_power = speech_power * 10 ** (-room.snr_db / 10)
            noise *= (wanted_power / _power(noise[reference])) ** 0.5
        heard = noise[: self.n_microphones]
        self_noise = self._rng("sensors", 0).standard_normal(heard.shape, np.float32)
        heard += self_noise * (speech_power * 10 ** (room.sensor_noise_db / 10)) ** 0.5
        return noise

    def _noise(self, index: int) -> Real:
        source, rng = self.geometry.sources["noises"][index], self._rng("noises", index)
        lead_in = round(_NOISE_LEAD_IN_S * self.rate)
        is_diffuse = source.path is None and source.response is None
        shape = (self.n_microphones if is_diffuse else 1, lead_in + self.span)
        dry = noise_audio(self.room, index, shape, rng, self._warn)
        dry *= 10 ** (self.room.noises[index].level_db / 20)
        if is_diffuse:
            return self.propagation.spread(dry)[:, lead_in:]
        return self.propagation.carry(dry[0], source, rng, lead_in_s=_NOISE_LEAD_IN_S)[:, lead_in:]

    def _natural_seconds(self) -> float:
        """The time at which the last talker finishes its audio, or its last turn."""
        return max(
            talker.speaks[-1][1] if talker.speaks else len(speech) / self.rate
            for talker, speech in zip(self.room.talkers, self.speech, strict=True)
        )

    def _check_size(self, seconds: float, n_parts_apart: int) -> None:
        if seconds > MAX_DURATION_S:
            raise UserError(f"a talker speaks past {MAX_DURATION_S:g} s, the limit: set duration_s")
        values = self.n_channels * (self.span + self.rate * self.propagation.ringing_s)
        limit = MAX_VALUES * min(1, 4 / (n_parts_apart + 2))
        if values > limit:
            raise UserError(
                f"{self.n_channels} channels for {seconds:g} s at {self.rate} Hz is past the limit "
                f"of {limit / 1e6:.0f} million samples: lower duration_s or sample_rate"
            )
        self.propagation.check_work(seconds)

    def _rng(self, kind: str, index: int) -> np.random.Generator:
        """A generator for each source, so that adding one leaves the others as they were."""
        return np.random.default_rng([self.room.seed, ord(kind[0]), index])

    def _warn(self, line: str) -> None:
        if line not in self.warnings:
            self.warnings.append(line)


def _power(signal: Real) -> float:
    return float(np.mean(np.square(signal, dtype=float)))
