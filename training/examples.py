"""Training examples: a scene played through the real Enhancer, as each node's mask saw it."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.special import expit, logit

from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.enhancer.masks.interface import Estimate, Observation
from dansf_audio.enhancer.masks.neural_features import N_CONDITIONS, N_FEATURES, Features
from dansf_audio.enhancer.masks.neural_network import MaskNetwork, Weights
from dansf_audio.enhancer.streaming import Enhancer
from dansf_audio.settings import Settings
from training.scenes import Scene
from training.shaping import Signal, log_uniform

LOW_DELAY_MS = 5.0
FEATURE_STEPS = 32  # per unit
PRESENCE_STEPS = 255
FRAME = np.dtype(
    [
        ("features", np.int8, (N_BANDS, N_FEATURES)),
        ("conditions", np.int8, N_CONDITIONS),
        ("presence", np.uint8, N_BANDS),
        ("geometry", np.float16, (9, N_BANDS)),
    ]
)

_KEPT_NODES = 2
_MISLED_SHARE = 0.2
_REPLAYED_SHARE, _REPLAYED_MOST_S = 0.2, 7.0
_TINY = np.float32(1e-20)

Spectra = NDArray[np.complex64]


class Recorder:
    """A mask that notes the features, steers the statistics and leaves the output gain at one.

    Now and then it misleads the statistics for a while. A network that has only seen good filters
    takes whatever they suppress for noise, and so locks a talker out for good.
    target: (samples, nodes)
    weights: of the network that steers the statistics; if None, a spoilt ideal mask does
    """

    presence_lag = 0

    def __init__(
        self, rng: Generator, target: Signal, weights: Weights | None, *, misled: bool
    ) -> None:
        self._rng, self._target, self._weights = rng, target, weights
        start_s = rng.uniform(0, 5) * rng.integers(2) if misled else np.inf
        self._misled_s, self._wrong = (
            (start_s, start_s + rng.uniform(0.5, 3)),
            rng.uniform(0, 0.7) ** 2,
        )

    def start(self, framing: Framing, n_nodes: int) -> "Recorder":
        self.framing, self._features = framing, Features(framing, n_nodes)
        self._network = MaskNetwork(self._weights, n_nodes) if self._weights else None
        self._ones = np.ones((n_nodes, N_BANDS), np.float32)
        self.inputs: list[tuple[Signal, Signal]] = []
        self.presences: list[Signal] = []
        return self

    def step(self, observations: Sequence[Observation]) -> Estimate:
        if not self.inputs:
            self._prepare(observations[0].end)
        frame = min(len(self.inputs), len(self.ends) - 1)
        self.inputs.append(self._features.step(observations))
        rest = np.array([seen.reference for seen in observations]) - self._speech[:, frame]
        speech = self._speech_power[:, frame]
        ideal = speech / (speech + np.abs(rest) ** 2 @ self.framing.pooling + _TINY)
        self.presences.append(ideal)
        if self._network:
            presence = self._network.step(*self.inputs[-1], self._features.idle)[0]
        else:
            presence = expit(0.7 * logit(np.clip(ideal, 0.01, 0.99)) + self._errors[:, frame])
        if self._misled_s[0] <= self.ends[frame] / self.framing.sample_rate < self._misled_s[1]:
            presence = 0.02 + self._wrong * (1 - ideal)
        return Estimate(presence.astype(np.float32), self._ones, selective=True)

    def _prepare(self, first_end: int) -> None:
        framing = self.framing
        self.ends = first_end + framing.hop * np.arange(len(self._target) // framing.hop)
        self._speech = _spectra(self._target, self.ends, framing.window, framing)
        self._speech_power = np.abs(self._speech) ** 2 @ framing.pooling
        if not self._network:
            errors = self._rng.standard_normal(self._speech_power.shape)
            self._errors = 10 * gaussian_filter(errors, (0, 3, 3))


def draw_settings(rng: Generator, scene: Scene, low_delay: bool) -> Settings:
    """Mostly a built-in configuration."""
    changes = scene.keys | ({"lookahead_ms": LOW_DELAY_MS} if low_delay else {})
    any_speech, many = len(scene.keys) == 1, scene.layout.n_channels > 10
    for share, name, value in [
        (0.04, "rank", 3),
        (0.04 * any_speech, "mode", "local"),
        (0.3 if many else 0.05, "mode", "central"),
        (0.5 if many else 0.1, "streams", 1),
        (0.10, "topology", "line"),
        (0.04, "problem", "lcmv"),
        (0.06 * (not low_delay), "link_kbps", log_uniform(rng, 28, 100) * (1 if any_speech else 2)),
        (0.05, "memory_s", log_uniform(rng, 1, 20)),
    ]:
        if rng.random() < share:
            changes[name] = value
    if changes.get("mode") == "central":
        changes.pop("link_kbps", None)
    return Settings.model_validate(changes)


def record(rng: Generator, scene: Scene, settings: Settings, weights: Weights | None) -> np.ndarray:
    """(nodes, frames) of FRAME. `weights` are those of a `Recorder`."""
    mixture, target, rate = scene.mixture, scene.target, scene.sample_rate
    short = len(mixture) < _REPLAYED_MOST_S * rate and settings.lookahead_ms > LOW_DELAY_MS
    if short and rng.random() < _REPLAYED_SHARE:  # as the whole-take mode does
        mixture, target = np.tile(mixture, (2, 1)), np.tile(target, (2, 1))
        settings = settings.model_copy(update={"memory_s": Settings(whole_take=True).memory_s})
    recorder = Recorder(rng, target, weights, misled=rng.random() < _MISLED_SHARE)
    enhancer = Enhancer(rate, scene.layout, settings, mask=recorder.start)
    fused, reference = fused_and_reference(enhancer, mixture)

    # A node that is told its presence by others has nothing to learn from.
    deciding = [
        k
        for k, sources in enumerate(enhancer._plan.assignments[0].presence_sources)
        if k in sources
    ]
    kept = rng.permutation(deciding)[:_KEPT_NODES]
    framing, ends = recorder.framing, recorder.ends
    frames = np.empty((len(kept), len(ends)), FRAME)
    for name, values in zip(
        ("features", "conditions"), zip(*recorder.inputs, strict=True), strict=True
    ):
        frames[name] = np.rint(FEATURE_STEPS * np.stack(values[: len(ends)], axis=1)[kept])
    frames["presence"] = np.rint(
        PRESENCE_STEPS * np.stack(recorder.presences[: len(ends)], axis=1)[kept]
    )
    centred = ends + framing.gain_lead + framing.length // 2
    speech, passed, removed = (
        _spectra(signal[:, kept], centred, _reach(framing), framing)
        for signal in (target, fused, reference - fused)
    )
    frames["geometry"] = geometry(speech, passed, removed, framing)
    return frames


def fused_and_reference(enhancer: Enhancer, mixture: Signal) -> tuple[Signal, Signal]:
    """The output, and each node's dereverberated reference. Both: (samples, nodes)."""
    outputs, references, done = [], [], 0
    step = enhancer._plan.framing.length
    for block in [*np.split(mixture, range(step, len(mixture), step)), None]:
        outputs.append(enhancer.flush() if block is None else enhancer.process(block))
        count = len(outputs[-1])
        rows = [device.audio.processed.read(done, count)[0] for device in enhancer._driver.devices]
        references.append(np.stack(rows, axis=1))
        done += count
    return np.concatenate(outputs), np.concatenate(references)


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
    level = np.mean(np.abs(speech) ** 2 + 0.05 * np.abs(passed + removed - speech) ** 2, (1, 2))
    parts = np.stack([s, a.real, a.imag, b, c.real, c.imag, d.real, d.imag, e], axis=2)
    return parts / np.sqrt(level + _TINY)[:, None, None, None]


def _reach(framing: Framing) -> Signal:
    """A centred window about as long as the sound that one output gain acts on."""
    if not framing.low_delay:
        return framing.window
    length = 3 * framing.hop
    return np.pad(np.hanning(length), (framing.length - length) // 2).astype(np.float32)


def _spectra(signals: Signal, ends: NDArray[np.intp], window: Signal, framing: Framing) -> Spectra:
    """(samples, nodes) to (nodes, frames, bins)."""
    margin = 8 * len(window)
    padded = np.pad(signals.T, [(0, 0), (margin, margin)])
    frames = sliding_window_view(padded, len(window), axis=1)[:, ends + margin - len(window)]
    return framing.spectra(frames * window)
