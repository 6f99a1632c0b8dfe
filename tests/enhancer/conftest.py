"""Small synthetic scenes whose parts are known, so that no test here depends on a model."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.fft import irfft, rfft, rfftfreq

from dansf_audio import Enhancer, Settings, StudioEnhancer
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.component_filtering import trace
from dansf_audio.enhancer.masks.interface import Estimate

RATE = 16_000


@dataclass
class Sound:
    """A talker who speaks for a quarter of a second in every half, in noise."""

    speech: np.ndarray
    noise: np.ndarray
    rate: int = RATE

    @property
    def mixture(self):
        return self.speech + self.noise

    def oracle(self, framing, n_nodes):
        return _OracleMask(self, framing, n_nodes)

    def gains_db(self, nodes, *, after_s=1.5, options=None, **settings):
        """Per node: what the speech and the noise gain, and the speech's distortion."""
        enhancer = Enhancer(
            self.rate, nodes, Settings(**settings), mask=self.oracle, **options or {}
        )
        references = [node[0] for node in enhancer.layout.nodes]
        _, (speech, noise) = trace(enhancer, self.mixture, [self.speech, self.noise])
        late = slice(int(after_s * self.rate), None)
        clean, noisy = self.speech[late, references], self.noise[late, references]
        pairs = (speech[late], clean), (noise[late], noisy), (speech[late] - clean, clean)
        return [10 * np.log10((a**2).sum(axis=0) / (b**2).sum(axis=0)) for a, b in pairs]


class _OracleMask:
    """Knows when the talker speaks, and leaves the output gain at one."""

    presence_lag = 0

    def __init__(self, sound, framing, n_nodes):
        self._active = np.abs(sound.speech).max(axis=1) > 0.03 * np.abs(sound.speech).max()
        self._length, self._ones = framing.length, np.ones((n_nodes, N_BANDS), np.float32)

    def step(self, observations):
        end = max(observations[0].end, 0)
        speaking = self._active[max(end - self._length, 0) : end].any()
        return Estimate(self._ones * speaking, self._ones)


def _bursts(rng, n_samples, rate, period_s=0.5):
    phase = np.arange(n_samples) / rate / period_s % 1
    return 0.1 * rng.standard_normal(n_samples) * np.maximum(-np.sin(2 * np.pi * phase), 0)


def _delayed(source, delays_s, rate):
    turns = np.exp(-2j * np.pi * rfftfreq(len(source), 1 / rate)[:, None] * delays_s)
    return irfft(rfft(source)[:, None] * turns, len(source), axis=0)


@pytest.fixture
def bursts():
    return _bursts


@pytest.fixture
def delayed():
    """One source as microphones hear it after these delays."""
    return _delayed


@pytest.fixture
def sound():
    return Sound


@pytest.fixture
def make_sound():
    def make(n_channels, seconds=3.0, *, rate=RATE, n_noises=2, seed=0):
        rng, n = np.random.default_rng(seed), int(seconds * rate)

        def heard(source):
            return _delayed(source, rng.uniform(0, 5e-4, n_channels), rate)

        noise = sum(heard(0.04 * rng.standard_normal(n)) for _ in range(n_noises))
        noise = noise + 0.003 * rng.standard_normal((n, n_channels))
        return Sound(heard(_bursts(rng, n, rate)).astype("f4"), noise.astype("f4"), rate)

    return make


@pytest.fixture
def enhance():
    def run(samples, nodes, *, rate=RATE, factory=None, options=None, audiogram=None, **settings):
        chosen = Settings(**{"mask": "classic", **settings})
        options = {"audiogram": audiogram} | (options or {})
        if chosen.whole_take:
            enhancer = StudioEnhancer(rate, nodes, chosen, **options)
        else:
            enhancer = Enhancer(rate, nodes, chosen, mask=factory, **options)
        return np.concatenate([enhancer.process(samples), enhancer.flush()])

    return run
