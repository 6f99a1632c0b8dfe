"""Speech to listen to, and observations to feed a mask without an Enhancer."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from dansf_audio.enhancer.masks.interface import Observation


@pytest.fixture(scope="session")
def voice():
    """`voice(seconds, rate)` is one of the built-in talkers."""
    path = Path(__file__).parents[3] / "recordings" / "voice-2.flac"
    samples, own_rate = soundfile.read(path, dtype="float32")

    def say(seconds, rate=16_000):
        return soxr.resample(samples[: int(seconds * own_rate)], own_rate, rate)

    return say


@pytest.fixture
def observe():
    """A signal's observations, hop by hop. The spatial filter passes the signal as it is."""

    def frames(signal, framing, node=0):
        padded = np.pad(signal.astype(np.float32), (framing.length, 0))
        ones = np.ones(framing.n_bins, np.float32)
        noise_power = np.float32(0.1 * framing.length * np.nanmean(signal**2)) * ones
        seen = []
        for end in range(framing.hop, len(signal) + 1, framing.hop):
            samples = padded[end : end + framing.length]
            spectrum = framing.spectra(samples * framing.window)
            seen.append(
                Observation(
                    node=node,
                    end=end,
                    samples=samples,
                    reference=spectrum,
                    late=None,
                    fused=spectrum,
                    noise_power=noise_power,
                    null_space_power=ones,
                    steadiness=0 * ones,
                    null_space_share=0 * ones,
                    selection=None,
                    spectra=spectrum[None],
                )
            )
        return seen

    return frames


@pytest.fixture
def noisy_voice(voice, delayed):
    """(speech, mixture) at four microphones, with two hissing sources as loud as the talker."""

    def make(seconds, rate=16_000):
        rng, said = np.random.default_rng(0), voice(seconds, rate)

        def heard(source):
            return delayed(source, rng.uniform(0, 5e-4, 4), rate)

        def hiss():
            white = rng.standard_normal(int(seconds * 8000) + 1)
            return 0.7 * said.std() * soxr.resample(white, 8000, rate)[: len(said)]

        speech = heard(said)
        noise = heard(hiss()) + heard(hiss()) + 0.05 * said.std() * rng.normal(size=speech.shape)
        return speech.astype(np.float32), (speech + noise).astype(np.float32)

    return make
