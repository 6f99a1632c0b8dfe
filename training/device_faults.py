"""What real devices do to a recording, each as a change to a take with a microphone per person."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import butter, istft, sosfilt, stft

from training.shaping import RATE, Signal, amplitude, coloured, level, log_uniform
from training.tables import GAIN_STEP, Take


def _held(values: np.ndarray, hold_s: float) -> np.ndarray:
    steps = round(hold_s * RATE / GAIN_STEP) | 1
    return maximum_filter1d(values, steps, origin=steps // 2)


def gate(rng: Generator, take: Take) -> Take:
    row = take.anyone(rng)
    is_open = _held(take.levels_db(row), rng.uniform(0.05, 0.3)) > rng.uniform(-22, -8)
    return take.scaled(row, is_open)


def expanders(rng: Generator, take: Take) -> Take:
    for row in take.some(rng):
        below_db = _held(take.levels_db(row), rng.uniform(0.03, 0.2)) - rng.uniform(-18, -8)
        gains_db = np.clip(below_db * rng.uniform(1, 3), -rng.uniform(12, 30), 0)
        take = take.scaled(row, 10 ** (uniform_filter1d(gains_db, 3) / 20))
    return take


def mute(rng: Generator, take: Take) -> Take:
    row = take.anyone(rng)
    steps = round(rng.uniform(0.2, 1.2) * RATE / GAIN_STEP)
    return take.scaled(row, maximum_filter1d(take.speaking[row, ::GAIN_STEP], steps))


def gain_control(rng: Generator, take: Take) -> Take:
    for row in take.some(rng):
        most_db, rise_db = rng.uniform(8, 20), log_uniform(rng, 3, 20) * GAIN_STEP / RATE
        gains_db = [0.0]
        for wanted_db in np.minimum(3 - take.levels_db(row), most_db):
            gains_db.append(gains_db[-1] + min(0.2 * (wanted_db - gains_db[-1]), rise_db))
        take = take.scaled(row, 10 ** (np.array(gains_db) / 20))
    return take


def hiss(rng: Generator, take: Take) -> Take:
    row, mixture = take.anyone(rng), take.mixture.copy()
    noise = coloured(rng, rng.standard_normal(mixture.shape[1]), 1.0, rng.uniform(-2, 0))
    own = take.own_level(row)
    mixture[row] += noise / level(noise) * own * amplitude(rng.uniform(-28, -15))
    return replace(take, mixture=mixture)


def late_start(rng: Generator, take: Take) -> Take:
    steps = np.arange(take.mixture.shape[1] // GAIN_STEP)
    return take.scaled(take.anyone(rng), steps > rng.uniform(1, 4) * RATE / GAIN_STEP)


def wireless(rng: Generator, take: Take) -> Take:
    for row in take.some(rng)[: len(take.mixture) - 1]:
        take = take.delayed(row, round(rng.uniform(0.003, 0.05) * RATE))
    return take


def slip(rng: Generator, take: Take) -> Take:
    start, n = round(rng.uniform(3, 8) * RATE), round(log_uniform(rng, 0.002, 0.06) * RATE)
    return take.delayed(take.anyone(rng), -n, start)


def noise_suppression(rng: Generator, take: Take) -> Take:
    for row in take.some(rng):
        power = uniform_filter1d(np.abs(stft(take.mixture[row], nperseg=320)[2]) ** 2, 3)
        noise = np.percentile(power, 20, axis=1, keepdims=True) * rng.uniform(2, 8)
        gains = np.maximum(1 - noise / (np.abs(power) + 1e-20), amplitude(rng.uniform(-25, -10)))

        def suppress(signal: Signal, gains: Signal = gains) -> Signal:
            return istft(stft(signal, nperseg=320)[2] * gains)[1][: len(signal)]

        take = take.through(row, suppress)
    return take


def phones(rng: Generator, take: Take) -> Take:
    """Each has its own response, gain and start, and some have gain control or an expander."""
    for row in range(len(take.mixture)):
        sections = butter(2, rng.uniform(60, 300), "highpass", fs=RATE, output="sos")
        seed, n = rng.integers(1 << 30), rng.integers(RATE // 100)
        gain = amplitude(rng.normal(0, 6))

        def phone(signal, sections=sections, seed=seed, gain=gain):
            return gain * coloured(np.random.default_rng(seed), sosfilt(sections, signal), 3.0)

        take = take.through(row, phone).delayed(row, n)
    return (gain_control if rng.random() < 0.5 else expanders)(rng, take)


FAULTS: dict[str, Callable[[Generator, Take], Take]] = {
    "none": lambda rng, take: take,
    "gate": gate,
    "expanders": expanders,
    "mute": mute,
    "gain control": gain_control,
    "hiss": hiss,
    "late start": late_start,
    "wireless": wireless,
    "slip": slip,
    "noise suppression": noise_suppression,
    "phones": phones,
}
