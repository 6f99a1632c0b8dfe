"""The files that hold a recording's clean speech, or the parts that it was mixed from."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import Input
from dansf_audio.io.audio_files import file_digest
from dansf_audio.reports.metrics import Signal, energy, ratio_db
from dansf_audio.simulation.parts import Part, Role

STEM = "{stem}"
_LARGEST_REMAINDER_DB = -40  # of the mixture; rounding to 16 bits leaves far less


@dataclass(frozen=True)
class TruthFiles:
    """Each field is the option of that name."""

    reference: Path | None = None
    speech: Path | None = None
    noise: Path | None = None

    @property
    def given(self) -> dict[str, Path]:
        return {each.name: path for each in fields(self) if (path := getattr(self, each.name))}

    def of(self, recording: Input, *, beside_first: bool) -> "TruthFiles":
        """One recording's own files, in which {stem} stands for its name.

        beside_first: look in the recording's folder before the current one
        """
        found = {}
        for option, pattern in self.given.items():
            path = Path(str(pattern).replace(STEM, recording.stem))
            beside = recording.paths[0].parent / path
            first, second = (beside, path) if beside_first else (path, beside)
            found[option] = second if second.exists() and not first.exists() else first
        return TruthFiles(**found)

    def digests(self) -> dict[str, str]:
        return {option: file_digest(path) for option, path in self.given.items() if path.is_file()}


def complete_parts(mixture: Signal, speech: Signal | None, noise: Signal | None) -> list[Part]:
    """The speech and the noise, from one or both of them. All are (samples, channels)."""
    if speech is None:
        assert noise is not None
        speech = mixture - noise
    elif noise is not None:
        remainder_db = ratio_db(energy(mixture - speech - noise), energy(mixture))
        if remainder_db > _LARGEST_REMAINDER_DB:
            raise UserError(
                f"the speech and the noise do not add up to the recording ({remainder_db:.0f} dB "
                "of it is left): give them at the level and the time at which they were mixed"
            )
    if not np.any(speech):
        raise UserError("the speech part is silent: give the speech as each microphone hears it")
    count = mixture.shape[1]
    return [Part(speech, [Role.SPEECH] * count), Part(mixture - speech, [Role.NOISE] * count)]


def correlation_hint(parts: list[Part]) -> list[str]:
    """A warning if the speech was given at another level than it has in the recording."""
    speech, noise = (part.samples.ravel() for part in parts)
    shared = float(np.sum(speech * noise, dtype=float))
    if shared**2 <= 0.2**2 * energy(speech) * energy(noise):
        return []
    return ["the noise part holds some of the speech: were both saved at the recording's level?"]
