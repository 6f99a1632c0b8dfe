"""Run a recording through each mode of the enhancer, and measure the outputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dansf_audio.audiogram import Audiogram
from dansf_audio.enhancer.component_filtering import Gain, Passenger, impulse_responses, pass_along
from dansf_audio.enhancer.streaming import Enhancer, LinkTraffic
from dansf_audio.enhancer.studio import RepeatingEnhancer
from dansf_audio.evaluation.cues import cue_error
from dansf_audio.fusion.problem import Problem
from dansf_audio.layout import Layout
from dansf_audio.reports.metrics import (
    Score,
    Signal,
    energy,
    ratio_db,
    score,
    scored_samples,
    si_sdr_db,
)
from dansf_audio.reports.rooms import room_target
from dansf_audio.settings import Settings
from dansf_audio.simulation.parts import UNSCORED, UNWANTED, Part, Role, sum_by_role, total
from dansf_audio.simulation.scene import Scene

UNPROCESSED = "unprocessed"
MODES = ("local", "dansf", "central")
WINDOW_S = 1.0
STEP_S = 0.25

_LEVEL_FRAME_S = 0.05
_UNDISTORTED_DB = 100  # past this, the speech is the target but for rounding
_LARGEST_REMAINDER_DB = -20
_ACTIVE = 0.05  # of the mean window's energy

Figures = dict[str, float | None]


@dataclass(frozen=True, eq=False)
class Recording:
    """The microphone signals, with their target and parts if those are known.

    mixture: (samples, channels)
    target: (samples, nodes) the clean signal that each node is scored against
    parts: they add up to the mixture
    """

    sample_rate: int
    layout: Layout
    mixture: Signal
    target: Signal | None = None
    parts: Sequence[Part] = ()

    @property
    def references(self) -> list[int]:
        return [node[0] for node in self.layout.nodes]

    @cached_property
    def scored(self) -> NDArray[np.bool_]:
        """(samples, nodes): False while a node hears its wearer's voice or an alarm."""
        if not self.parts:
            return np.ones((len(self.mixture), len(self.references)), bool)
        heard = sum_by_role(self.parts, self.references)
        pairs = zip(total(heard, [Role.SPEECH]).T, total(heard, UNSCORED).T, strict=True)
        return np.stack([scored_samples(*pair, self.sample_rate) for pair in pairs], axis=1)

    def score(self, output: Signal, node: int, *, with_pesq: bool = True) -> Score:
        """Score a node's column of `output`, (samples, nodes), which may be only the start."""
        assert self.target is not None
        kept = np.flatnonzero(self.scored[: len(output), node])
        pair = output[kept, node], self.target[kept, node]
        return score(*pair, self.sample_rate, with_pesq=with_pesq)


@dataclass(frozen=True, eq=False)
class Version:
    """The output (samples, nodes) of one mode.

    parts: what each role adds to it, (samples, nodes) each, if the recording has parts
    lookahead: None if it is unlimited
    spatial: the same version without the output gain, but with any fitting, as the baseline is
    responses: (taps, channels, nodes) the last spatial filters, and the tap that has no delay
    """

    name: str
    output: Signal
    parts: Mapping[Role, Signal] = field(default_factory=dict)
    traffic: Sequence[LinkTraffic] = ()
    lookahead: int | None = 0
    settings: Settings | None = None
    spatial: "Version | None" = None
    responses: tuple[Signal, int] | None = None

    @cached_property
    def wanted(self) -> Signal | None:
        return total(self.parts, [Role.SPEECH]) if self.parts else None

    @cached_property
    def unwanted(self) -> Signal | None:
        return total(self.parts, UNWANTED) if self.parts else None


def room_recording(scene: Scene, settings: Settings) -> Recording:
    """A simulated room, with the target that fits these settings.

    Its parts are whole sources even for an early target. A dereverberation filter cancels the
    late sound with a prediction from the early sound, which filtering the two apart would not show.
    """
    target = room_target(scene, settings)[1]
    return Recording(scene.sample_rate, scene.layout, scene.mixture, target, scene.parts)


def unprocessed(recording: Recording) -> Version:
    """Each node's reference microphone."""
    references = recording.references
    parts = sum_by_role(recording.parts, references)
    return Version(UNPROCESSED, recording.mixture[:, references], parts)


def mode_settings(settings: Settings, mode: str) -> Settings:
    """A cap applies to DANSF alone, so that central stays the bound that it is measured against.

    Ears that are kept apart cannot detect their wearer's voice.
    """
    cap = settings.link_kbps if mode == "dansf" else None
    own_voice_db = None if mode == "local" else settings.own_voice_db
    return settings.model_copy(
        update={"mode": mode, "link_kbps": cap, "own_voice_db": own_voice_db}
    )


def process(
    recording: Recording,
    settings: Settings,
    progress: Callable[[float], None] | None = None,
    *,
    audiogram: Audiogram | None = None,
    problem: Problem | None = None,
    with_spatial: bool = False,
) -> Version:
    """Enhance the mixture, and pass each part through the filters that it gave.

    with_spatial: also find `spatial` if there is a target, and `responses` if there are positions
    """
    kind = RepeatingEnhancer if settings.whole_take else Enhancer
    enhancer = kind(
        recording.sample_rate, recording.layout, settings, audiogram=audiogram, problem=problem
    )
    parts, references = recording.parts, recording.references
    passengers = [Passenger(part.samples) for part in parts]
    if with_spatial and recording.target is not None:
        passengers.append(Passenger(recording.mixture, Gain.FITTING_ONLY, coded=True))
        passengers += [Passenger(part.samples, Gain.FITTING_ONLY) for part in parts]
    output, passed = pass_along(enhancer, recording.mixture, passengers, progress)

    traffic, lookahead = enhancer.traffic(), None if settings.whole_take else enhancer.lookahead
    if isinstance(enhancer, RepeatingEnhancer):  # raw audio would be sent in one pass only
        share = len(output) / enhancer.n_played
        traffic = [link._replace(raw_numbers=round(share * link.raw_numbers)) for link in traffic]
    by_role = sum_by_role(parts, references, passed[: len(parts)])
    version = Version(settings.mode, output, by_role, traffic, lookahead, settings)
    if without_gain := passed[len(parts) :]:
        by_role = sum_by_role(parts, references, without_gain[1:])
        version = replace(version, spatial=Version(settings.mode, without_gain[0], by_role))
    if with_spatial and recording.layout.positions is not None:
        responses = impulse_responses(enhancer, output_gain=False)
        version = replace(version, responses=(responses, enhancer.lookahead))
    return version


def linearity_warnings(versions: Sequence[Version]) -> list[str]:
    """A warning if the filtered parts are not the output, since something did more than filter."""
    for version in versions:
        if version.parts and not (version.settings and version.settings.link_kbps):
            remainder = version.output - total(version.parts, list(Role))
            remainder_db = ratio_db(energy(remainder), energy(version.output))
            if remainder_db > _LARGEST_REMAINDER_DB:
                return [
                    f"the filtered parts miss the {version.name} output by {remainder_db:.0f} dB, "
                    "as when a limiter acts: rely on SI-SDR and ESTOI more than on the SNR"
                ]
    return []


def node_figures(recording: Recording, before: Version, after: Version, node: int) -> Figures:
    if recording.target is None:
        return _level_changes(before.output[:, node], after.output[:, node], recording.sample_rate)
    figures: Figures = recording.score(after.output, node)._asdict()
    if after.wanted is not None:
        snr, old = (_snr_db(version, node, slice(None)) for version in (after, before))
        target = recording.target[:, node]
        sdr = si_sdr_db(after.wanted[:, node], target) if target.any() else None
        figures |= {"snr_db": snr, "snr_gain_db": snr - old}
        figures["speech_sdr_db"] = sdr if sdr is not None and sdr < _UNDISTORTED_DB else None
    for role in (Role.ECHO, *UNSCORED):
        if role in after.parts:
            new, old = (energy(version.parts[role][:, node]) for version in (after, before))
            figures[f"{role.value}_change_db"] = ratio_db(new, old) if old else None
    if after.spatial is not None:
        scores = recording.score(after.spatial.output, node, with_pesq=False)
        figures |= {"spatial_si_sdr_db": scores.si_sdr_db, "spatial_estoi": scores.estoi}
        if after.parts:
            snr, old = (_snr_db(version, node, slice(None)) for version in (after.spatial, before))
            figures["spatial_snr_gain_db"] = snr - old
    return figures


def listener_figures(
    recording: Recording, before: Version, after: Version, ears: Sequence[int]
) -> Figures:
    """How far the interaural cues of the speech are from the target's, and the noise's moved."""
    figures: Figures = {}
    pairs = {"": (recording.target, after.wanted), "noise_": (before.unwanted, after.unwanted)}
    for prefix, (old, new) in pairs.items():
        if old is not None and new is not None:
            error = cue_error(old[:, list(ears)], new[:, list(ears)], recording.sample_rate)
            figures[f"{prefix}ild_error_db"] = error.ild_db if error else None
            figures[f"{prefix}itd_error_us"] = error.itd_us if error else None
    return figures


def gain_measure(recording: Recording) -> str:
    """What `gain_over_time` measures for this recording."""
    if recording.parts:
        return "SNR gain"
    return "level change" if recording.target is None else "SI-SDR gain"


def windows(recording: Recording) -> list[slice]:
    length, step = (round(seconds * recording.sample_rate) for seconds in (WINDOW_S, STEP_S))
    return [
        slice(start, start + length)
        for start in range(0, len(recording.mixture) - length + 1, step)
    ]


def gain_over_time(
    recording: Recording, before: Version, after: Version, node: int
) -> list[float | None]:
    """In dB for each of `windows`, or None where there is no speech to measure."""
    truth = (before.output if recording.target is None else recording.target)[:, node]
    least = _ACTIVE * energy(truth) * WINDOW_S * recording.sample_rate / len(truth)

    def level_db(version: Version, window: slice) -> float:
        if recording.parts:
            return _snr_db(version, node, window)
        if recording.target is None:
            return ratio_db(energy(version.output[window, node]), energy(truth[window]))
        return si_sdr_db(version.output[window, node], truth[window])

    return [
        level_db(after, window) - level_db(before, window)
        if energy(truth[window]) > (0 if recording.target is None else least)
        else None
        for window in windows(recording)
    ]


def _snr_db(version: Version, node: int, window: slice) -> float:
    assert version.wanted is not None and version.unwanted is not None
    return ratio_db(energy(version.wanted[window, node]), energy(version.unwanted[window, node]))


def _level_changes(before: Signal, after: Signal, sample_rate: int) -> Figures:
    """With no reference: the change in the quietest and the loudest fifth of the input."""
    frame = round(_LEVEL_FRAME_S * sample_rate)
    count = len(before) // frame
    old, new = (
        signal[: count * frame].reshape(count, frame).var(axis=1) for signal in (before, after)
    )
    order = np.argsort(old)[np.count_nonzero(old == 0) :]
    fifth = len(order) // 5
    chosen = {"quiet_change_db": order[:fifth], "loud_change_db": order[len(order) - fifth :]}
    return {
        key: ratio_db(float(new[frames].sum()), float(old[frames].sum())) if fifth else None
        for key, frames in chosen.items()
    }
