"""Training examples: a scene played through the real Enhancer, as each node's mask saw it."""

from collections.abc import Sequence

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.fft import irfft, rfft
from scipy.ndimage import gaussian_filter
from scipy.special import expit, logit

from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.enhancer.masks.interface import Estimate, Observation
from dansf_audio.enhancer.masks.neural_features import N_FEATURES, Features
from dansf_audio.enhancer.masks.neural_network import Network, Weights
from dansf_audio.enhancer.streaming import Enhancer
from dansf_audio.settings import Settings
from training.scenes import Scene
from training.shaping import RATE, Signal, log_uniform

LOW_DELAY_MS = 5.0
FEATURE_STEPS = 32  # per unit
PRESENCE_STEPS = 255
FRAME = np.dtype(
    [
        ("features", np.int8, (N_BANDS, N_FEATURES)),
        ("presence", np.uint8, N_BANDS),
        ("geometry", np.float16, (9, N_BANDS)),
    ]
)

_KEPT_NODES = 2
_MISLED_SHARE = 0.3
_TINY = np.float32(1e-20)

Spectra = NDArray[np.complex64]


class _Recorder:
    """A mask that notes the features, steers the statistics and leaves the output gain at one.

    Now and then it misleads the statistics for a while. A network that has only seen good filters
    takes whatever they suppress for noise, and so locks a talker out for good.
    """

    presence_lag = 0

    def __init__(self, rng: Generator, target: Signal, noise: Signal, weights: Weights | None):
        self._rng, self._target, self._noise, self._weights = rng, target, noise, weights

    def start(self, framing: Framing, n_nodes: int) -> "_Recorder":
        self.framing, self._features = framing, Features(framing, n_nodes)
        self._network = Network(self._weights, n_nodes) if self._weights else None
        self._ones = np.ones((n_nodes, N_BANDS), np.float32)
        self.seen: list[Signal] = []
        return self

    def step(self, observations: Sequence[Observation]) -> Estimate:
        if not self.seen:
            self._prepare(observations[0].end)
        self.seen.append(self._features.step(observations))
        frame = min(len(self.seen), len(self.ends)) - 1
        if self._network:
            presence = self._network.step(self.seen[-1], self._features.idle)[0]
            presence[self._features.idle] = 0
        else:
            presence = self._spoilt[:, frame]
        if self._misled[frame]:
            presence = self._wrong[:, frame]
        return Estimate(presence, self._ones)

    def _prepare(self, first_end: int) -> None:
        framing = self.framing
        self.ends = first_end + framing.hop * np.arange(len(self._target) // framing.hop)
        speech, noise = (
            np.abs(_spectra(signal, self.ends, framing.window)) ** 2 @ framing.pooling
            for signal in (self._target, self._noise)
        )
        self.presence = speech / (speech + noise + _TINY)
        rng, times_s = self._rng, self.ends / framing.sample_rate
        start_s = rng.uniform(0, 6) * rng.integers(2) if rng.random() < _MISLED_SHARE else np.inf
        self._misled = (times_s >= start_s) & (times_s < start_s + rng.uniform(0.5, 4))
        self._wrong = (0.02 + rng.uniform(0, 0.7) ** 2 * (1 - self.presence)).astype(np.float32)
        if not self._network:
            blurred = gaussian_filter(self.presence, (0, 1, 0.7))
            errors = gaussian_filter(self._rng.standard_normal(blurred.shape), (0, 3, 3))
            odds = 0.7 * logit(np.clip(blurred, 0.01, 0.99)) + 10 * errors
            self._spoilt = expit(odds).astype(np.float32)


def draw_settings(rng: Generator, low_delay: bool) -> Settings:
    """Mostly a built-in configuration."""
    changes: dict[str, object] = {"lookahead_ms": LOW_DELAY_MS} if low_delay else {}
    for share, name, value in [
        (0.08, "rank", 3),
        (0.05, "mode", "local"),
        (0.04, "mode", "central"),
        (0.10, "streams", 1),
        (0.10, "topology", "line"),
        (0.04, "problem", "lcmv"),
        (0.05, "memory_s", log_uniform(rng, 1, 20)),
    ]:
        if rng.random() < share:
            changes[name] = value
    return Settings.model_validate(changes)


def record(rng: Generator, scene: Scene, settings: Settings, weights: Weights | None) -> np.ndarray:
    """(nodes, frames) of FRAME.

    weights: of the network that steers the spatial filter; if None, a spoilt ideal mask does
    """
    mixture, target, rate = _impaired(rng, scene)
    reference = mixture[:, [node[0] for node in scene.nodes]]
    recorder = _Recorder(rng, target, reference - target, weights)
    enhancer = Enhancer(rate, scene.nodes, settings, mask=recorder.start)
    fused = np.concatenate([enhancer.process(mixture), enhancer.flush()])

    kept = rng.permutation(len(scene.nodes))[:_KEPT_NODES]
    framing, ends = recorder.framing, recorder.ends
    frames = np.empty((len(kept), len(ends)), FRAME)
    features = np.stack(recorder.seen[: len(ends)], axis=1)[kept]
    frames["features"] = np.rint(FEATURE_STEPS * features)
    frames["presence"] = np.rint(PRESENCE_STEPS * recorder.presence[kept])
    speech, passed, removed = (
        _spectra(signal[:, kept], ends + framing.gain_lead + framing.length // 2, _reach(framing))
        for signal in (target, fused, reference - fused)
    )
    frames["geometry"] = geometry(speech, passed, removed, framing)
    return frames


def geometry(speech: Spectra, passed: Spectra, removed: Spectra, framing: Framing) -> Signal:
    """(nodes, frames, 9, bands): three signals within a band, in an orthonormal basis.

    speech = (s, 0, 0), passed = (a, b, 0) and removed = (c, d, e), where a, c and d are complex.
    That is all that the loss needs for any gains. The speech has a mean power of about 1 per bin.
    """

    def mean(left: Spectra, right: Spectra) -> Spectra:
        product = left * right.conj()
        return product.real @ framing.pooling + 1j * (product.imag @ framing.pooling)

    def power(spectra: Spectra) -> Signal:
        return (spectra.real**2 + spectra.imag**2) @ framing.pooling

    s = np.sqrt(power(speech) + _TINY)
    a, c = mean(passed, speech) / s, mean(removed, speech) / s
    b = np.sqrt(np.maximum(1.0001 * power(passed) - np.abs(a) ** 2, _TINY))
    d = (mean(removed, passed) - c * a.conj()) / b
    e = np.sqrt(np.maximum(power(removed) - np.abs(c) ** 2 - np.abs(d) ** 2, 0))
    level = np.mean(np.abs(speech) ** 2 + 0.1 * np.abs(passed + removed - speech) ** 2, (1, 2))
    parts = np.stack([s, a.real, a.imag, b, c.real, c.imag, d.real, d.imag, e], axis=2)
    return parts / np.sqrt(level)[:, None, None, None]


def _reach(framing: Framing) -> Signal:
    """A centred window about as long as the sound that one output gain acts on."""
    if not framing.low_delay:
        return framing.window
    length = 3 * framing.hop
    return np.pad(np.hanning(length), (framing.length - length) // 2).astype(np.float32)


def _spectra(signals: Signal, ends: NDArray[np.intp], window: Signal) -> Spectra:
    """(samples, nodes) to (nodes, frames, bins)."""
    margin = 4 * len(window)
    padded = np.pad(signals.T, [(0, 0), (margin, margin)])
    frames = sliding_window_view(padded, len(window), axis=1)[:, ends + margin - len(window)]
    return rfft(frames * window)


def _impaired(rng: Generator, scene: Scene) -> tuple[Signal, Signal, int]:
    """Now and then: a gap of digital silence, a narrow band, or a low sample rate."""
    both, rate = np.concatenate([scene.mixture, scene.target], axis=1), RATE
    choice = rng.random()
    if choice < 0.03:
        rate = int(rng.choice([8000, 8000, 12000]))
        both = soxr.resample(both, RATE, rate)
    elif choice < 0.07:
        spectrum = rfft(both, axis=0)
        spectrum[int(len(spectrum) * rng.uniform(0.4, 0.9)) :] *= 10 ** -rng.uniform(2, 5)
        both = irfft(spectrum, len(both), axis=0)
    if rng.random() < 0.05:
        start = rng.integers(len(both)) * rng.integers(2)
        both[start : start + int(log_uniform(rng, 0.05, 2) * rate)] = 0
    n_channels = scene.mixture.shape[1]
    return both[:, :n_channels].copy(), both[:, n_channels:], rate
