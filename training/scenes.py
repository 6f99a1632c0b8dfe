"""Random multichannel scenes, with the wanted speech apart."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from dansf_audio.simulation.diffuse import DiffuseField
from dansf_audio.simulation.receivers import Head
from dansf_audio.simulation.responses import impulse_responses
from training.corpus import Corpus
from training.noises import NOISES
from training.rooms import LAYOUTS, Stage, draw_stage
from training.shaping import RATE, Signal, amplitude, colour, log_uniform, unit

_LAYOUT_SHARES = (0.36, 0.14, 0.17, 0.15, 0.08, 0.10)
_NOISE_SHARES = (0.17, 0.21, 0.24, 0.13, 0.11, 0.14)
_DRY_SHARE = 0.13
_LATE_NOISE_SHARE = 0.3


@dataclass(frozen=True)
class Recipe:
    """talkers: one, turns, overlap (all are wanted), rival (only the first is), or none.

    dry: the talkers are heard with no room, as by close microphones
    late_noise: the noise is switched on after the start; `snr_db` holds from then on
    """

    layout: str
    noise: str
    snr_db: float
    rt60_s: float
    talkers: str = "one"
    dry: bool = False
    late_noise: bool = False


class Scene(NamedTuple):
    """mixture: (samples, channels); target: (samples, nodes), at each reference microphone."""

    mixture: Signal
    target: Signal
    nodes: list[list[int]]


def draw_recipe(rng: Generator) -> Recipe:
    ranges_db = [(-5, 5), (-9, 12), (8, 30), (30, 90)]
    dry = rng.random() < _DRY_SHARE
    shares = [0.1, 0.1, 0.2, 0.6] if dry else [0.62, 0.23, 0.1, 0.05]
    return Recipe(
        layout=str(rng.choice(LAYOUTS, p=_LAYOUT_SHARES)),
        noise=str(rng.choice(list(NOISES), p=_NOISE_SHARES)),
        snr_db=rng.uniform(*ranges_db[rng.choice(4, p=shares)]),
        rt60_s=rng.uniform(0.2, 0.5) if rng.random() < 0.75 else log_uniform(rng, 0.08, 0.9),
        talkers=str(rng.choice(["one", "turns", "overlap", "none"], p=[0.6, 0.33, 0.05, 0.02])),
        dry=dry,
        late_noise=rng.random() < _LATE_NOISE_SHARE,
    )


def make_scene(
    rng: Generator, corpus: Corpus, recipe: Recipe, seconds: float, head: Head | None = None
) -> Scene:
    n = round(seconds * RATE)
    stage = draw_stage(rng, recipe.layout, recipe.rt60_s, head)
    count = 1 if recipe.talkers in ("one", "none") else 2
    talkers = rng.choice(len(corpus.talkers), count, replace=False).tolist()
    voices = [corpus.speech(rng, talker, n) for talker in talkers]
    if recipe.talkers == "rival":
        azimuths = [0, rng.choice([-1, 1]) * rng.uniform(45, 110)]
    else:
        azimuths = rng.normal(0, 50, count).tolist()
        gates = _gates(rng, recipe.talkers, n)
        voices = [voice * gate for voice, gate in zip(voices, gates, strict=True)]
    images = [
        _dry(rng, stage, voice)
        if recipe.dry
        else _heard(rng, stage, [stage.talker(rng, azimuth)], [voice])
        for azimuth, voice in zip(azimuths, voices, strict=True)
    ]
    references = [node[0] for node in stage.nodes]
    listening = references[:2]
    if recipe.talkers == "rival":
        images[1] *= _level(images[0][listening]) / _level(images[1][listening])
    speech = images[0] if recipe.talkers == "rival" else np.sum(images, axis=0)
    noise = _noise(rng, corpus.without(talkers), stage, recipe.noise, n)
    noise *= amplitude(-recipe.snr_db) * _level(speech[listening]) / _level(noise[listening])
    if recipe.late_noise:
        noise *= _switched_on(rng, n)
    if recipe.talkers == "none":
        speech, images = 0 * speech, [0 * speech]
    mixture = np.sum(images, axis=0) + noise
    sensitivities = 10 ** (rng.normal(0, 1, (len(mixture), 1)).astype(np.float32) / 20)
    gains = sensitivities * np.float32(rng.uniform(0.1, 0.8) / np.abs(mixture).max())
    return Scene((gains * mixture).T.copy(), (gains * speech)[references].T.copy(), stage.nodes)


def _gates(rng: Generator, talkers: str, n: int) -> Signal:
    """(talkers, samples): who speaks when."""
    gates = np.zeros((1 if talkers in ("one", "none") else 2, n), np.float32)
    pauses_s = 2.5 if rng.random() < 0.25 else 0.4
    place = int(rng.uniform(0, pauses_s) * RATE) if rng.random() < 0.6 else 0
    turn = 0
    while place < n:
        length = int(rng.uniform(1.5, 6 if len(gates) == 2 else 12) * RATE)
        gates[turn % len(gates), place : place + length] = 1
        gap_s = -rng.uniform(0, 1.2) if talkers == "overlap" else rng.uniform(0, pauses_s)
        place, turn = place + length + int(gap_s * RATE), turn + 1
    gates[0, : n // 4] += not gates.any()
    return uniform_filter1d(gates, RATE // 40, axis=1)


def _noise(rng: Generator, corpus: Corpus, stage: Stage, kind: str, n: int) -> Signal:
    """(channels, samples): point sources, a diffuse field and the microphones' own hiss.

    Sources play distant parts of one signal, and sometimes one plays another kind.
    """
    crowd = kind in ("babble", "restaurant")
    count = rng.integers(3, 8) if crowd else rng.integers(1, 6)
    signal = NOISES[kind](rng, corpus, n)
    signals = [
        amplitude(rng.normal(0, 2)) * np.roll(signal, int(n * (k + rng.uniform(0, 0.5)) / count))
        for k in range(count)
    ]
    if rng.random() < 0.3:
        other = NOISES[str(rng.choice(list(NOISES)))](rng, corpus, n)
        signals.append(amplitude(rng.uniform(-12, 3)) * other)
    noise = _heard(rng, stage, [stage.anywhere(rng) for _ in signals], signals, looped=True)
    level = _level(noise)
    if rng.random() < 0.35:
        copies = np.stack([np.roll(signal, shift) for shift in rng.integers(n, size=len(noise))])
        diffuse = DiffuseField(stage.receivers, RATE).spread(copies)
        noise += amplitude(rng.uniform(-15, 5)) * level * unit(diffuse)
    floor = rng.random(noise.shape, np.float32) - np.float32(0.5)
    return noise + amplitude(rng.uniform(-50, -18)) * level * floor


def _heard(
    rng: Generator, stage: Stage, places: list, signals: list[Signal], *, looped: bool = False
) -> Signal:
    """(channels, samples). Looped sources have been playing since before the start."""
    responses = impulse_responses(stage.box, places, stage.receivers, RATE, rng)
    n = len(signals[0])
    size = n if looped else next_fast_len(n + responses.shape[-1], real=True)
    total = np.zeros((responses.shape[1], size // 2 + 1), np.complex64)
    for response, signal in zip(responses, signals, strict=True):
        total += rfft(response, size) * (rfft(signal, size) * colour(rng, total.shape[1], 1.0))
    return irfft(total, size)[:, :n]


def _switched_on(rng: Generator, n: int) -> Signal:
    """The course of a noise that is far quieter at first, so that no onset passes for speech."""
    start_s, rise_s = log_uniform(rng, 0.003, 5), log_uniform(rng, 0.01, 0.5)
    ramp = np.clip((np.arange(n, dtype=np.float32) / RATE - start_s) / rise_s, 0, 1)
    return np.maximum(ramp, amplitude(rng.uniform(-70, -15)))


def _dry(rng: Generator, stage: Stage, voice: Signal) -> Signal:
    """(channels, samples): a few samples apart, or all alike as in a mono file saved as stereo."""
    delays = rng.integers(rng.choice([1, 9, 9]), size=sum(map(len, stage.nodes)))
    return np.stack([np.roll(voice, delay) for delay in delays])


def _level(signals: Signal) -> float:
    return float(np.sqrt(np.mean(signals**2))) + 1e-12
