"""The baseline and the target of an evaluation with an audiogram.

A fitting changes the spectrum and the dynamics on purpose. So that this counts neither as gain nor
as distortion, the unprocessed microphones and the target get the same fitting as the outputs.
"""

from dataclasses import replace

from dansf_audio.audiogram import Audiogram
from dansf_audio.evaluation.comparison import UNPROCESSED, Recording, Version, process
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings
from dansf_audio.simulation.parts import Part


def fit_baseline(
    recording: Recording, settings: Settings, audiogram: Audiogram
) -> tuple[Recording, Version]:
    """Return the recording with its target fitted, and its reference microphones, fitted."""
    layout, references = recording.layout, recording.references
    fitting_only = Settings(
        mode="local",
        problem="lcmv",
        mask="classic",
        keep_noise=1,
        lookahead_ms=settings.lookahead_ms,
        full_scale_db_spl=settings.full_scale_db_spl,
    )
    microphones = replace(
        recording,
        layout=Layout([[k] for k in range(len(references))], layout.names, layout.listeners),
        mixture=recording.mixture[:, references],
        parts=[
            Part(part.samples[:, references], [part.roles[k] for k in references])
            for part in recording.parts
        ],
    )
    baseline = replace(process(microphones, fitting_only, audiogram=audiogram), name=UNPROCESSED)
    if recording.target is None:
        return recording, baseline
    clean = Recording(recording.sample_rate, microphones.layout, recording.target)
    target = process(clean, fitting_only, audiogram=audiogram).output
    return replace(recording, target=target), baseline
