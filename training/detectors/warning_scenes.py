"""Scenes at one microphone, with and without a warning sound, and what to learn from them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.stages.warning_features import BAND_EDGES, N_FEATURES, WarningFeatures
from training import noises
from training.corpus import Corpus
from training.detectors.examples import Example, spectrogram
from training.detectors.warning_sounds import BLURRED_KINDS, KINDS
from training.shaping import RATE, Signal, amplitude, coloured, log_uniform, unit, wander

_SECONDS = 8
_SPEECH_COST = 0.1  # of passing speech as it is, beside that of passing noise
_HARD_NOISE_COST = 2.0
_NEW_MACHINE_S = 2.5  # a machine that starts may be taken for a warning for this long


class Parts(NamedTuple):
    warning: Signal
    speech: Signal
    noise: Signal
    new_machine: Signal


def steady_tones(rng: Generator, corpus: Corpus, n: int) -> Signal:
    """Hum, whine or a fan's blade tones, well above their own hiss."""
    drift = wander(rng, n, log_uniform(rng, 0.3, 3), rng.choice([0, 0.003, 0.02, 0.06]))
    total = amplitude(rng.uniform(-40, -3)) * noises.room_tone(rng, corpus, n)
    for _ in range(rng.integers(1, 4)):
        pitch = rng.choice([50, 60, 100, 120, *np.exp(rng.uniform(np.log(70), np.log(7500), 8))])
        pure = np.sin(2 * np.pi * np.cumsum(pitch * drift, dtype=float) / RATE).astype(np.float32)
        sound = noises.tone(rng, pitch * drift) if pitch < 200 or rng.random() < 0.4 else pure
        total += amplitude(rng.uniform(-12, 0)) * sound * wander(rng, n, 2, rng.uniform(0, 1.5))
    return unit(total)


def traffic(rng: Generator, corpus: Corpus, n: int) -> Signal:
    """Tyres and engines, with no horn."""
    tyres = noises.hiss(rng, n, rng.uniform(-6, -1)) * wander(rng, n, 0.4, 4.0)
    engine = noises.tone(rng, log_uniform(rng, 25, 120) * wander(rng, n, 0.5, 1.5))
    return unit(unit(tyres) + amplitude(rng.uniform(-15, 3)) * engine * wander(rng, n, 0.5, 4.0))


_NOISES = (noises.recorded,) * 5 + (noises.babble, noises.restaurant, noises.clatter) * 2
_NOISES += (steady_tones,) * 3 + (noises.machine, noises.machine, noises.room_tone, traffic)


def whine(rng: Generator, corpus: Corpus, n: int) -> Signal:
    """A steady tone at the pitch of a warning."""
    drift = wander(rng, n, 1.0, rng.choice([0, 0.003, 0.02, 0.06]))
    pitch = log_uniform(rng, 250, 6000) * drift
    return unit(noises.tone(rng, pitch) + amplitude(rng.uniform(-40, -5)) * noises.hiss(rng, n, -2))


def draw_examples(rng: Generator, corpus: Corpus) -> list[Example]:
    return [_example(rng, _draw_parts(rng, corpus, _NOISES, KINDS))]


def draw_hard_examples(rng: Generator, corpus: Corpus) -> list[Example]:
    """Warnings that are like noise, and noises that are like warnings."""
    if rng.random() < 0.4:
        return [_example(rng, _draw_parts(rng, corpus, _NOISES, BLURRED_KINDS, 1))]
    kinds = noises.clatter, noises.clatter, noises.restaurant, whine
    example = _example(rng, _draw_parts(rng, corpus, kinds, KINDS, 0))
    return [example._replace(false_alarm_cost=_HARD_NOISE_COST * example.false_alarm_cost)]


def _draw_parts(
    rng: Generator,
    corpus: Corpus,
    noise_kinds: Sequence[Callable[[Generator, Corpus, int], Signal]],
    warning_kinds: Sequence[Callable[[Generator, int], Signal]],
    warning_share: float = 0.55,
) -> Parts:
    n = _SECONDS * RATE
    silence = np.zeros(n, np.float32)
    noise = noise_kinds[rng.integers(len(noise_kinds))](rng, corpus, n)
    if rng.random() < 0.4:
        other = _NOISES[rng.integers(len(_NOISES))](rng, corpus, n)
        noise = unit(noise + amplitude(rng.uniform(-15, 0)) * other)
    if rng.random() < 0.4:
        noise = _in_a_room(rng, corpus, noise, since_before=True)
    speech_db = rng.uniform(-5, 12) if rng.random() < 0.6 else rng.uniform(12, 35)
    speech = warning = new_machine = silence
    if rng.random() < 0.75:
        voice = corpus.speech(rng, corpus.choose_talkers(rng, 1)[0], n)
        speech = amplitude(speech_db) * _in_a_room(rng, corpus, _from_some_time(rng, voice))
    if rng.random() < warning_share:
        sound = warning_kinds[rng.integers(len(warning_kinds))](rng, n + RATE)
        sound = _in_a_room(rng, corpus, coloured(rng, sound.astype(np.float32), 3.0))
        level_db = max(speech_db + rng.uniform(-10, 15), rng.uniform(-3, 5))
        if rng.random() < 0.2:
            warning = amplitude(level_db) * sound[RATE:]
        else:
            warning = amplitude(level_db) * _from_some_time(rng, sound[:n])
    elif rng.random() < 0.15:
        new_machine = amplitude(rng.uniform(0, 20)) * steady_tones(rng, corpus, n)
        new_machine[: rng.integers(n // 3)] = 0
    return Parts(warning, speech, noise + amplitude(-45) * noises.hiss(rng, n, 0), new_machine)


def _example(rng: Generator, parts: Parts) -> Example:
    """Each band's target is whether the warning is its larger part. Loud bands count most."""
    framing = Framing(RATE, low_delay=False)
    describer = WarningFeatures(framing)
    spectra = spectrogram(np.array(parts), describer.window)
    n_bands = len(BAND_EDGES) - 1
    if rng.random() < 0.1:  # as at a sample rate of 8 kHz
        describer, spectra[:, :, 128:] = WarningFeatures(Framing(RATE // 2, low_delay=False)), 0
    blank = np.zeros((n_bands, N_FEATURES), np.float32)
    described = (describer.step(frame) for frame in spectra.sum(axis=0))
    features = np.array([blank if each is None else each for each in described])

    powers = np.abs(spectra[:, :, : BAND_EDGES[-1]]) ** 2
    warning, speech, noise, machine = np.add.reduceat(powers, BAND_EDGES[:-1], axis=2)
    if machine.any():
        machine[: machine.any(axis=1).argmax() + int(_NEW_MACHINE_S * RATE / framing.hop)] = 0
    noise += machine
    is_warning = warning > 0.5 * (speech + noise)
    keep = is_warning * _emphasis(warning * is_warning)
    remove = _emphasis(noise) + _SPEECH_COST * _emphasis(speech)
    remove *= warning < 0.1 * (speech + noise)
    if parts.warning.any():
        remove *= 0.3  # noise matters less while a warning sounds
    if parts.new_machine.any():
        remove *= ~((machine == 0) & (np.abs(spectra[3]).sum(axis=1, keepdims=True) > 0))
    return Example(features, keep, remove)


def _emphasis(power: Signal) -> Signal:
    """Weights with a mean of one that rise with the power, though less than in proportion."""
    weights = power**0.7
    return weights / (weights.mean() + 1e-20)


def _from_some_time(rng: Generator, sound: Signal) -> Signal:
    start = rng.integers(len(sound) // 2) if rng.random() < 0.8 else 0
    return np.pad(sound, (start, 0))[: len(sound)]


def _in_a_room(
    rng: Generator, corpus: Corpus, sound: Signal, *, since_before: bool = False
) -> Signal:
    if rng.random() < 0.15:
        return unit(sound)
    measured = corpus.responses[rng.integers(len(corpus.responses))]
    tail = measured[np.abs(measured[: RATE // 10]).argmax() + 40 :][:RATE]
    tail = tail * np.exp(-np.arange(len(tail), dtype=np.float32) / RATE * log_uniform(rng, 0.5, 15))
    tail *= amplitude(rng.uniform(-12, 10)) / np.linalg.norm(tail)
    tail[0] += 1
    heard = fftconvolve(sound, tail)
    if since_before:
        heard[: len(tail) - 1] += heard[len(sound) :]
    return unit(heard[: len(sound)])
