import numpy as np
import pytest
import soundfile
import soxr

from dansf_audio.bundled import bundled_folder


@pytest.fixture(scope="session")
def meeting():
    """`meeting(positions, [(voice, place, start_s, end_s)])` is a recording in a free field.

    It returns the mixture, and each of the three voices as the first microphone hears it.
    """
    folder = bundled_folder("recordings")
    voices = [soundfile.read(folder / f"voice-{k}.flac") for k in (1, 2, 3)]

    def record(positions, turns, rate=8000):
        n_samples = round((max(turn[3] for turn in turns) + 0.3) * rate)
        mixture = np.random.default_rng(0).normal(0, 3e-4, (n_samples, len(positions)))
        alone = np.zeros((n_samples, len(voices)))
        for voice, place, start_s, end_s in turns:
            first, length = round(start_s * rate), round((end_s - start_s) * rate)
            words = soxr.resample(*voices[voice], rate)[rate // 2 :]
            words = np.pad(np.resize(0.05 * words / words.std(), length), (0, rate // 10))
            metres = np.linalg.norm(np.subtract(positions, place), axis=1)
            phases = np.fft.rfftfreq(len(words), 1 / rate)[:, None] * metres / 343
            spectra = np.fft.rfft(words)[:, None] * np.exp(-2j * np.pi * phases) / metres
            heard = np.fft.irfft(spectra, len(words), axis=0)
            mixture[first : first + len(heard)] += heard
            alone[first : first + len(heard), voice] += heard[:, 0]
        return mixture.astype(np.float32), alone

    return record


@pytest.fixture(scope="session")
def seat():
    """The place at this azimuth, 1.2 m from the origin."""
    return lambda deg: (1.2 * np.cos(np.radians(deg)), 1.2 * np.sin(np.radians(deg)), 0)


@pytest.fixture(scope="session")
def ring():
    """The positions of this many microphones on a circle of 5 cm radius."""
    return lambda count: [
        (0.05 * np.cos(angle), 0.05 * np.sin(angle), 0.0)
        for angle in 2 * np.pi * np.arange(count) / count
    ]
