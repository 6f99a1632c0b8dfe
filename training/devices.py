"""What real microphones and recorders do to a scene. Signals are (channels, samples)."""

import numpy as np
import soxr
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from dansf_audio.enhancer.links.coding import BlockCoder
from training.noises import hiss, tone
from training.shaping import RATE, Signal, amplitude, colour, level, log_uniform


def through_microphones(
    rng: Generator, mixture: Signal, targets: Signal, nodes: list[list[int]], gain_spread_db: float
) -> tuple[Signal, Signal]:
    """Give each microphone a response and a gain. A node's target goes through its reference's."""
    n = mixture.shape[1]
    size = next_fast_len(n, real=True)
    hertz = rfftfreq(size, 1 / RATE).astype(np.float32)
    common = colour(rng, len(hertz), rng.uniform(0, 3))
    if rng.random() < 0.3:
        common *= 1 / np.sqrt(1 + (log_uniform(rng, 50, 350) / (hertz + 1)) ** 4)
    if rng.random() < 0.1:
        common *= np.where(hertz > rng.uniform(3400, 7600), 10 ** -rng.uniform(1.5, 4), 1)
    mismatch_db = rng.choice([0.3, 1.0, 2.5])
    responses = np.empty((len(mixture), len(hertz)), np.float32)
    for node in nodes:
        device = common * amplitude(rng.normal(0, gain_spread_db))
        for channel in node:
            own = amplitude(rng.normal(0, mismatch_db)) * colour(rng, len(hertz), mismatch_db / 2)
            responses[channel] = device * own
    references = [node[0] for node in nodes]
    return (
        irfft(rfft(mixture, size) * responses, size)[:, :n],
        irfft(rfft(targets, size) * responses[references], size)[:, :n],
    )


def self_noise(rng: Generator, shape: tuple[int, int], nodes: list[list[int]]) -> Signal:
    """Hiss of about unit power, which differs between devices, and sometimes mains hum."""
    source = hiss(rng, shape[1], rng.uniform(-3, 0.5), 1.5)
    noise = np.stack([np.roll(source, shift) for shift in rng.integers(shape[1], size=shape[0])])
    for node in nodes:
        noise[node] *= amplitude(rng.normal(0, rng.choice([1, 5])))
    if rng.random() < 0.12:
        hum = tone(rng, np.full(shape[1], rng.choice([50.0, 60.0]) + rng.normal(0, 0.05)))
        noise += (
            amplitude(rng.uniform(0, 15)) * rng.normal(1, 0.4, (shape[0], 1)).astype("f4") * hum
        )
    return noise


def impaired(
    rng: Generator, mixture: Signal, targets: Signal, nodes: list[list[int]]
) -> tuple[Signal, Signal, int]:
    """Now and then: clipping, a codec, a failing microphone, a gap, or a low sample rate."""
    if rng.random() < 0.05:
        ceiling = np.abs(mixture).max() * rng.uniform(0.25, 0.7)
        mixture = np.clip(mixture, -ceiling, ceiling)
    if len(mixture) <= 4 and rng.random() < 0.1:
        mixture = coded(rng, mixture)
    spare = [channel for node in nodes for channel in node[1:]]
    if spare and rng.random() < 0.06:
        channel, start = rng.choice(spare), rng.integers(mixture.shape[1]) * rng.integers(2)
        n = mixture.shape[1] - start
        crackle = rng.standard_normal(n) * (rng.random(n) < 1e-3) * 30 + hiss(rng, n, 0)
        fault = level(mixture[channel]) * amplitude(rng.uniform(-40, 0)) * crackle
        mixture[channel, start:] = rng.choice([0, 0.1, 1]) * mixture[
            channel, start:
        ] + fault * rng.integers(2)
    if rng.random() < 0.04:
        start = rng.integers(mixture.shape[1]) * rng.integers(2)
        gap = slice(start, start + int(log_uniform(rng, 0.05, 1.5) * RATE))
        mixture[:, gap] = targets[:, gap] = 0
    if rng.random() < 0.03:
        rate = int(rng.choice([8000, 8000, 12000]))
        return soxr.resample(mixture.T, RATE, rate).T, soxr.resample(targets.T, RATE, rate).T, rate
    return mixture, targets, RATE


def coded(rng: Generator, signals: Signal) -> Signal:
    """With the rounding noise and the holes of a transform codec."""
    block = 512
    coder = BlockCoder(1, block, RATE, int(rng.uniform(24, 64) * 1000 * block / RATE / 8))
    out = signals.copy()
    for row in out:
        for piece in row[: len(row) // block * block].reshape(-1, 1, block):
            piece[:] = coder.decode(coder.encode(piece))
    return out
