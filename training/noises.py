"""Noise of several kinds. Each function gives one source's signal, `n` samples long."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft, rfft
from scipy.signal import fftconvolve

from training.corpus import Corpus
from training.shaping import (
    RATE,
    Signal,
    amplitude,
    colour,
    coloured,
    excerpt,
    log_uniform,
    unit,
    wander,
)


def hiss(rng: Generator, n: int, tilt_db: float, spread_db: float = 4.0) -> Signal:
    return unit(coloured(rng, rng.standard_normal(n, np.float32), spread_db, tilt_db))


def recorded(rng: Generator, corpus: Corpus, n: int) -> Signal:
    weights = np.sqrt([len(signal) for signal in corpus.noises])
    signal = corpus.noises[rng.choice(len(weights), p=weights / weights.sum())]
    signal = excerpt(rng, signal, n, log_uniform(rng, 0.65, 1.5))
    return unit(coloured(rng, signal, 4.0, rng.normal(0, 1.5)))


def babble(rng: Generator, corpus: Corpus, n: int) -> Signal:
    """Several talkers at once, often as recorded in another room."""
    total = np.zeros(n, np.float32)
    for talker in rng.integers(len(corpus.talkers), size=round(log_uniform(rng, 3, 12))):
        total += amplitude(rng.normal(0, 3)) * excerpt(rng, corpus.talkers[talker], n)
    total = excerpt(rng, total, n, log_uniform(rng, 0.85, 1.35))  # people raise their pitch
    if rng.random() < 0.6:
        total = _reverberated(rng, total)
    return unit(coloured(rng, total, 3.0, rng.normal(0, 1)))


def clatter(rng: Generator, corpus: Corpus, n: int) -> Signal:
    """A few objects that are struck, bounce and scrape, over a faint background."""
    objects = [_impact(rng) for _ in range(rng.integers(3, 9))]
    total = np.zeros(n + 2 * RATE, np.float32)
    for start in rng.integers(n, size=1 + int(n / RATE * log_uniform(rng, 0.4, 6))):
        sound, level = objects[rng.integers(len(objects))], amplitude(rng.normal(0, 6))
        gap = log_uniform(rng, 0.02, 0.2) * RATE
        for _ in range(min(rng.geometric(0.5), 6)):
            total[start : start + len(sound)] += level * sound
            start += int(gap * rng.uniform(0.5, 1.2))
            level *= rng.uniform(0.3, 1.1)
    total = unit(total[:n])
    if rng.random() < 0.4:
        total = _reverberated(rng, total)
    background = recorded(rng, corpus, n) if rng.random() < 0.4 else hiss(rng, n, rng.normal(-2, 2))
    background *= wander(rng, n, log_uniform(rng, 0.5, 10), rng.uniform(0, 5))
    return unit(total + amplitude(rng.uniform(-25, 0)) * background)


def restaurant(rng: Generator, corpus: Corpus, n: int) -> Signal:
    dishes = amplitude(rng.uniform(-18, -2)) * clatter(rng, corpus, n)
    return unit(babble(rng, corpus, n) + dishes)


def crackle(rng: Generator, corpus: Corpus, n: int) -> Signal:
    """Clicks of very different sizes, as of a fire, rain on a roof, keys or paper."""
    total = np.zeros(n, np.float32)
    for _ in range(3):
        density = log_uniform(rng, 1, 60) / RATE * wander(rng, n, 2.0, rng.uniform(0, 8))
        clicks = (rng.random(n) < density) * rng.lognormal(0, rng.uniform(0.5, 1.5), n)
        length = int(log_uniform(rng, 0.001, 0.03) * RATE)
        shape = rng.standard_normal(length) * np.exp(-5 * np.arange(length) / length)
        total += unit(coloured(rng, fftconvolve(clicks, shape)[:n], 5.0, rng.normal(0, 2)))
    return unit(unit(total) + amplitude(rng.uniform(-30, -3)) * hiss(rng, n, rng.normal(-4, 2)))


def room_tone(rng: Generator, corpus: Corpus, n: int) -> Signal:
    """The steady noise of ventilation and computers."""
    return hiss(rng, n, rng.uniform(-7, 1), rng.uniform(1, 5))


def machine(rng: Generator, corpus: Corpus, n: int) -> Signal:
    """Hum and whine, and a hiss that pulses with each turn."""
    time = np.arange(n, dtype=np.float32) / RATE
    turns = np.cumsum(wander(rng, n, 1.0, rng.uniform(0, 0.5))) * log_uniform(rng, 0.7, 40) / RATE
    pulse = np.exp(rng.uniform(0, 1.5) * np.sin(2 * np.pi * turns))
    total = unit(hiss(rng, n, rng.normal(-2, 2), 6.0) * pulse)
    if rng.random() < 0.7:
        pitch = rng.choice([50, 60, 100, 120, log_uniform(rng, 30, 900)])
        drift = rng.choice([0, 0.03, 0.3])
        total += amplitude(rng.uniform(-15, 8)) * tone(rng, pitch * wander(rng, n, 0.7, drift))
    for _ in range(rng.integers(3)):
        whine = np.sin(np.float32(2 * np.pi * log_uniform(rng, 200, 7000)) * time)
        total += amplitude(rng.uniform(-25, -3)) * whine
    return unit(total)


def street(rng: Generator, corpus: Corpus, n: int) -> Signal:
    """Rumble, tyres and engines that come and go, and now and then a horn or a siren."""
    total = hiss(rng, n, rng.uniform(-7, -3), 3.0) * wander(rng, n, 0.5, 2.0)
    tyres = hiss(rng, n, rng.uniform(-4, -1), 5.0) * wander(rng, n, 0.4, 5.0)
    engine = tone(rng, log_uniform(rng, 25, 120) * wander(rng, n, 0.5, 1.5))
    total += amplitude(rng.uniform(-10, 5)) * unit(tyres)
    total += amplitude(rng.uniform(-20, 0)) * unit(engine * wander(rng, n, 0.5, 6.0))
    if rng.random() < 0.25:
        pitch = log_uniform(rng, 300, 2500) * wander(rng, n, 2.0, rng.choice([0.02, 1.5]))
        gate = np.clip(wander(rng, n, 2.0, 8.0) - 2, 0, 1)
        total += amplitude(rng.uniform(-10, 5)) * gate * tone(rng, pitch)
    return unit(total)


def tone(rng: Generator, pitch_hz: Signal) -> Signal:
    """Harmonics of random strengths that follow a pitch."""
    size = 4096
    spectrum = np.zeros(size // 2 + 1, complex)
    count = int(np.clip(RATE / 2 / pitch_hz.max(), 1, rng.integers(3, 60)))
    orders = np.arange(1, count + 1)
    strengths = rng.lognormal(0, 1, count) * orders ** -rng.uniform(0, 1.5)
    spectrum[orders] = strengths * np.exp(2j * np.pi * rng.random(count))
    place = np.cumsum(pitch_hz, dtype=float) * (size / RATE)
    return unit(irfft(spectrum))[place.astype(np.int64) % size]


def _impact(rng: Generator) -> Signal:
    """A click, and the ringing of the modes that it excites."""
    n = RATE // 2
    time = np.arange(n, dtype=np.float32) / RATE
    count, lowest = rng.integers(2, 14), log_uniform(rng, 100, 3000)
    pitches = np.exp(rng.uniform(np.log(lowest), np.log(7800), (count, 1))).astype(np.float32)
    decays = (log_uniform(rng, 0.004, 0.1) * rng.lognormal(0, 0.5, (count, 1))).astype(np.float32)
    modes = np.sin(2 * np.pi * pitches * time) * np.exp(-np.minimum(time / decays, 30))
    ring = unit(rng.lognormal(0, 1, count).astype(np.float32) @ modes)
    burst = rfft(rng.standard_normal(n, np.float32))
    burst = irfft(burst * colour(rng, len(burst), 6.0, rng.normal(-1, 3)))
    attack = 1 - np.exp(-time / log_uniform(rng, 1e-4, 0.02))
    burst = unit(burst * attack * np.exp(-np.minimum(time / log_uniform(rng, 0.002, 0.08), 30)))
    return unit(ring + amplitude(rng.uniform(-15, 12)) * burst)


def _reverberated(rng: Generator, signal: Signal) -> Signal:
    n = int(rng.uniform(0.2, 1.0) * RATE)
    response = unit(rng.standard_normal(n) * 10 ** (-3 * np.arange(n) / n)) / np.float32(n**0.5)
    response[0] += amplitude(rng.uniform(-12, 5))
    return unit(fftconvolve(signal, response)[: len(signal)])


NOISES: dict[str, Callable[[Generator, Corpus, int], Signal]] = {
    "babble": babble,
    "restaurant": restaurant,
    "clatter": clatter,
    "machine": machine,
    "street": street,
    "recorded": recorded,
    "crackle": crackle,
    "room tone": room_tone,
}
