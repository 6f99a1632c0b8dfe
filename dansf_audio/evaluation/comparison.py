"""Run a recording through each mode of the enhancer, and measure the outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dansf_audio.audiogram import Audiogram
from dansf_audio.enhancer.component_filtering import trace
from dansf_audio.enhancer.streaming import Enhancer, LinkTraffic
from dansf_audio.enhancer.studio import RepeatingEnhancer
from dansf_audio.evaluation.cues import cue_error
from dansf_audio.layout import Layout
from dansf_audio.reports.metrics import Signal, energy, ratio_db, score, si_sdr_db
from dansf_audio.reports.rooms import room_target
from dansf_audio.settings import Settings
from dansf_audio.simulation.scene import Scene

UNPROCESSED = "unprocessed"
MODES = ("local", "dansf", "central")
WINDOW_S = 1.0
STEP_S = 0.25

_LEVEL_FRAME_S = 0.05
_UNDISTORTED_DB = 100  # past this, the speech is the target but for rounding
_ACTIVE = 0.05  # of the mean window's energy

Figures = dict[str, float | None]


@dataclass(frozen=True, eq=False)
class Recording:
    """The microphone signals, with their target and components if those are known.

    mixture: (samples, channels)
    target: (samples, nodes) the clean signal that each node is scored against
    components: (samples, channels) each, which add up to the mixture
    wanted_part: sums the wanted ones among the filtered components, (samples, nodes) each
    """

    sample_rate: int
    layout: Layout
    mixture: Signal
    target: Signal | None = None
    components: Sequence[Signal] = ()
    wanted_part: Callable[[list[Signal]], Signal] | None = None


@dataclass(frozen=True, eq=False)
class Version:
    """The output (samples, nodes) of one mode.

    wanted, unwanted: its two components, (samples, nodes) each, if the recording has components
    lookahead: None if it is unlimited
    """

    name: str
    output: Signal
    wanted: Signal | None = None
    unwanted: Signal | None = None
    traffic: Sequence[LinkTraffic] = ()
    lookahead: int | None = 0
    settings: Settings | None = None


def room_recording(scene: Scene, settings: Settings) -> Recording:
    """A simulated room, with the target that fits these settings.

    Its components are whole sources even for an early target. A dereverberation filter cancels the
    late sound with a prediction from the early sound, which filtering the two apart would not show.
    """
    return Recording(
        scene.sample_rate,
        scene.layout,
        scene.mixture,
        room_target(scene, settings)[1],
        [*scene.groups, scene.noise],
        lambda filtered: scene.wanted_part(filtered[:-1]),
    )


def unprocessed(recording: Recording) -> Version:
    """Each node's reference microphone."""
    references = [node[0] for node in recording.layout.nodes]
    components = [each[:, references] for each in recording.components]
    wanted, unwanted = _split_wanted(recording, components)
    return Version(UNPROCESSED, recording.mixture[:, references], wanted, unwanted)


def mode_settings(settings: Settings, mode: str) -> Settings:
    """A cap applies to DANSF alone, so that central stays the bound that it is measured against."""
    cap = settings.link_kbps if mode == "dansf" else None
    return settings.model_copy(update={"mode": mode, "link_kbps": cap})


def process(
    recording: Recording,
    settings: Settings,
    progress: Callable[[float], None] | None = None,
    *,
    audiogram: Audiogram | None = None,
) -> Version:
    """Enhance the mixture, and pass each component through the filters that it gave."""
    kind = RepeatingEnhancer if settings.whole_take else Enhancer
    enhancer = kind(recording.sample_rate, recording.layout, settings, audiogram=audiogram)
    output, components = trace(enhancer, recording.mixture, recording.components, progress)
    wanted, unwanted = _split_wanted(recording, components)
    traffic, lookahead = enhancer.traffic(), None if settings.whole_take else enhancer.lookahead
    if isinstance(enhancer, RepeatingEnhancer):  # raw audio would be sent in one pass only
        share = len(output) / enhancer.n_played
        traffic = [link._replace(raw_numbers=round(share * link.raw_numbers)) for link in traffic]
    return Version(settings.mode, output, wanted, unwanted, traffic, lookahead, settings)


def node_figures(recording: Recording, before: Version, after: Version, node: int) -> Figures:
    if recording.target is None:
        return _level_changes(before.output[:, node], after.output[:, node], recording.sample_rate)
    target = recording.target[:, node]
    figures = score(after.output[:, node], target, recording.sample_rate)._asdict()
    if after.wanted is not None:
        snr, old = (_snr_db(version, node, slice(None)) for version in (after, before))
        sdr = si_sdr_db(after.wanted[:, node], target) if target.any() else None
        figures |= {"snr_db": snr, "snr_gain_db": snr - old}
        figures["speech_sdr_db"] = sdr if sdr is not None and sdr < _UNDISTORTED_DB else None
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
    if recording.components:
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
        if recording.components:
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


def _split_wanted(recording: Recording, components: list[Signal]) -> tuple[Signal | None, ...]:
    if recording.wanted_part is None:
        return None, None
    wanted = recording.wanted_part(components)
    return wanted, sum(components, -wanted)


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
