"""Random changes to a signal's speed, colour and level. All signals are mono, at RATE."""

import numpy as np
import soxr
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

RATE = 16_000

Signal = NDArray[np.float32]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def amplitude(level_db: float) -> float:
    return float(10 ** (level_db / 20))


def level(signals: Signal) -> float:
    """The root of the mean power."""
    return float(np.sqrt(np.mean(signals**2))) + 1e-12


def unit(signal: Signal) -> Signal:
    """The signal at a mean power of one."""
    return (signal / level(signal)).astype(np.float32)


def excerpt(rng: Generator, signal: Signal, n: int, speed: float = 1.0) -> Signal:
    """`n` samples from a random place, looped if need be, played `speed` times as fast."""
    needed = int(n * speed) + 16
    start = rng.integers(len(signal))
    looped = signal.take(np.arange(start, start + needed), mode="wrap")
    return (looped if speed == 1 else soxr.resample(looped, RATE * speed, RATE, "MQ"))[:n]


def colour(rng: Generator, n_bins: int, spread_db: float, tilt_db: float = 0.0) -> Signal:
    """A smooth random gain per bin. tilt_db: its mean slope per octave."""
    octaves = np.linspace(-4.5, 3, rng.integers(5, 14))
    knots = 10 ** ((spread_db * rng.standard_normal(len(octaves)) + tilt_db * octaves) / 20)
    frequencies = np.linspace(0, RATE / 2, n_bins)
    return np.interp(frequencies, 1000 * 2**octaves, knots).astype(np.float32)


def coloured(rng: Generator, signal: Signal, spread_db: float, tilt_db: float = 0.0) -> Signal:
    size = next_fast_len(len(signal), real=True)
    spectrum = rfft(signal, size)
    return irfft(spectrum * colour(rng, len(spectrum), spread_db, tilt_db), size)[: len(signal)]


def wander(rng: Generator, n: int, rate_hz: float, spread_db: float) -> Signal:
    """A gain that drifts to a new level `rate_hz` times a second."""
    knots = 10 ** (spread_db * rng.standard_normal(int(n / RATE * rate_hz) + 2) / 20)
    return np.interp(np.linspace(0, len(knots) - 1, n), np.arange(len(knots)), knots).astype(
        np.float32
    )
