"""Read an opened input into memory, with its target, and on one clock if that is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dansf_audio.audiogram import Audiogram
from dansf_audio.enhancer.plan import Plan
from dansf_audio.errors import UserError
from dansf_audio.evaluation.beams import Surroundings, array_surroundings, room_surroundings
from dansf_audio.evaluation.comparison import Recording, room_recording
from dansf_audio.evaluation.problems import ProblemFile
from dansf_audio.evaluation.reference import fit_reference
from dansf_audio.evaluation.truth import TruthFiles, complete_parts, correlation_hint
from dansf_audio.inputs.advice import advise
from dansf_audio.inputs.alignment import align_source, offset_hints
from dansf_audio.inputs.naming import Input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import Source
from dansf_audio.io.audio_files import AudioFile, AudioReader, Block
from dansf_audio.io.health import ChannelHealth, finite
from dansf_audio.reports.metrics import Signal
from dansf_audio.reports.rooms import describe_room, draw_room, room_target
from dansf_audio.settings import Settings
from dansf_audio.simulation.scene import MAX_VALUES
from dansf_audio.simulation.schema import MAX_DURATION_S


@dataclass
class EvaluationInput:
    """A recording, how to process it, and what the results say about it.

    target_kind: "early" or "reverberant", "reference", or None for no target
    clocks: what alignment found, or None without it
    """

    label: str
    recording: Recording
    settings: Settings
    audiogram: Audiogram | None
    listener_names: Sequence[str] = ()
    warnings: list[str] = field(default_factory=list)
    target_kind: str | None = None
    clocks: list[dict[str, float]] | None = None
    room: dict[str, Any] | None = None
    floor_plan: str | None = None
    surroundings: Surroundings | None = None
    problem: ProblemFile | None = None


def load_input(
    given: Input, source: Source, options: JobOptions, truth: TruthFiles
) -> EvaluationInput:
    """Load a room with its own target, or a recording with what `truth` holds of it."""
    layout, rate, scene = source.layout, source.reader.sample_rate, source.scene
    source = replace(source, settings=source.settings.model_copy(update={"mode": "dansf"}))
    settings, label = source.settings, " + ".join(path.name for path in given.paths)
    if options.align and len(source.devices) < 2:
        raise UserError(f"--align needs one file per device, and {given.label} is one: use --take")
    try:
        Plan(rate, layout, settings, audiogram=options.audiogram)  # refuses before any reading
    except UserError as error:
        raise UserError(f"{given.label}: {error}") from None

    if scene is not None:
        loaded = EvaluationInput(
            label, room_recording(scene, settings), settings, options.audiogram
        )
        loaded.listener_names, loaded.warnings = scene.listener_names, list(scene.warnings)
        loaded.room, loaded.floor_plan = describe_room(scene), draw_room(scene, settings)
        loaded.target_kind = room_target(scene, settings)[0]
        loaded.surroundings = room_surroundings(scene)
        if options.align:
            _align(loaded, source)
        else:
            loaded.warnings += offset_hints(source)
        return loaded

    clean = None if truth.reference is None else AudioFile(truth.reference)
    mixture, health = (
        _read(source.reader, given.label),
        ChannelHealth(rate, layout, source.reader.spans),
    )
    health.observe(mixture)
    recording = Recording(rate, layout, finite(mixture))
    loaded = EvaluationInput(label, recording, settings, options.audiogram)
    loaded.warnings = source.warnings + source.reader.warnings + health.warnings()
    loaded.listener_names = [
        " + ".join(layout.names[ear] for ear in ears) for ears in layout.listeners or ()
    ]
    loaded.surroundings = None if options.align else array_surroundings(layout)
    if truth.speech or truth.noise:
        _add_parts(loaded, truth)
    # A reference per node is on that node's clock. A single one is taken to be on the first's.
    if clean is not None and clean.n_channels > 1:
        _add_reference(loaded, clean)
    if options.align:
        _align(loaded, source)
    else:
        hints = offset_hints(source)
        loaded.warnings += hints
        loaded.warnings += advise(source, health.relations, offset_named=bool(hints)).warnings
    if clean is not None and clean.n_channels == 1:
        _add_reference(loaded, clean)
    return loaded


def _add_parts(loaded: EvaluationInput, truth: TruthFiles) -> None:
    """Add the speech and the noise, and make that speech the target."""
    old, samples = loaded.recording, {}
    for option, path in truth.given.items():
        if option == "reference":
            continue
        file = AudioFile(path)
        samples[option] = finite(_read(file, str(path)))
        loaded.warnings += file.warnings
        if (samples[option].shape, file.sample_rate) != (old.mixture.shape, old.sample_rate):
            form = "{} samples in {} channels at {} Hz".format
            raise UserError(
                f"{path} has {form(*samples[option].shape, file.sample_rate)}, and the recording "
                f"{form(*old.mixture.shape, old.sample_rate)}: give --{option} as every microphone "
                "hears it, or give other clean speech as --reference"
            )
    parts = complete_parts(old.mixture, samples.get("speech"), samples.get("noise"))
    loaded.recording = replace(old, target=parts[0].samples[:, old.references], parts=parts)
    loaded.target_kind = "reverberant"
    loaded.warnings += correlation_hint(parts)
    if loaded.settings.dereverberates and truth.reference is None:
        loaded.warnings.append(
            "the speech part is the target, so removing its reverberation counts as distortion: "
            "add --no-dereverb, or give early speech as --reference"
        )


def _add_reference(loaded: EvaluationInput, clean: AudioFile) -> None:
    old, speech = loaded.recording, finite(_read(clean, str(clean.path)))
    loaded.warnings += clean.warnings
    target = fit_reference(
        speech, clean.sample_rate, old.mixture, old.sample_rate, old.layout, loaded.warnings.append
    )
    loaded.recording, loaded.target_kind = replace(old, target=target), "reference"


def _align(loaded: EvaluationInput, source: Source) -> None:
    """Estimate the clocks from the mixture alone, and move the target and the parts with it."""
    old = loaded.recording
    aligned = align_source(source)

    def moved(signal: Signal, channels: Sequence[int] = range(aligned.n_channels)) -> Signal:
        return aligned.like(np.asarray(signal, np.float32), channels)

    loaded.recording = replace(
        old,
        mixture=moved(old.mixture),
        target=None if old.target is None else moved(old.target, old.references),
        parts=[part._replace(samples=moved(part.samples)) for part in old.parts],
    )
    loaded.clocks = aligned.clocks
    loaded.warnings = [line for line in loaded.warnings if line not in source.reader.warnings]
    loaded.warnings += aligned.warnings


def _read(file: AudioReader, label: str) -> Block:
    """Read (samples, channels) up to the limit of memory. A header may not give the length."""
    most = int(min(MAX_DURATION_S * file.sample_rate, MAX_VALUES / file.n_channels))
    too_long = UserError(
        f"{label} is past the limit of {most / file.sample_rate:.0f} s for an evaluation of "
        f"{file.n_channels} channels at {file.sample_rate} Hz: cut out a shorter part"
    )
    if (file.n_samples or 0) > most:
        raise too_long
    blocks, n_samples = [], 0
    for block in file.blocks():
        blocks.append(block)
        if (n_samples := n_samples + len(block)) > most:
            raise too_long
    return np.concatenate(blocks)
