"""Synthetic warning sounds of many kinds. All are mono, at RATE, and `n` samples long."""

import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve, lfilter

from training.noises import hiss
from training.shaping import RATE, Signal, amplitude, coloured, log_uniform, unit, wander

_TABLE = 4096


def beeper(rng: Generator, n: int) -> Signal:
    """Smoke alarms, alarm clocks, timers and reversing lorries."""
    pitch = rng.uniform(2600, 4200) if rng.random() < 0.4 else log_uniform(rng, 450, 4200)
    on_s = log_uniform(rng, 0.05, 1.0)
    gate = _groups(rng, n, on_s, on_s * log_uniform(rng, 0.4, 2.5))
    return gate * _harmonics(rng, pitch * _jitter(rng, n), rng.uniform(0.5, 4))


def buzzer(rng: Generator, n: int) -> Signal:
    """Pulsed buzzers and klaxons, which have a low pitch and loud harmonics."""
    on_s = log_uniform(rng, 0.2, 1.0)
    sound = _harmonics(rng, log_uniform(rng, 120, 600) * _jitter(rng, n), rng.uniform(0, 0.8))
    return _groups(rng, n, on_s, on_s * rng.uniform(0.4, 1.5)) * _loudspeaker(rng, sound, 700)


def siren(rng: Generator, n: int) -> Signal:
    """Wails, yelps, whoops and two-tone horns, now and then of two vehicles."""
    total = _one_siren(rng, n)
    if rng.random() < 0.2:
        total += amplitude(rng.uniform(-12, 0)) * _one_siren(rng, n)
    return total * wander(rng, n, log_uniform(rng, 0.3, 6), rng.uniform(0, 4))


def horn(rng: Generator, n: int) -> Signal:
    """The horns of cars, lorries and trains: up to three pitches at once, in blasts."""
    gate, at = np.zeros(n, np.float32), 0
    while at < n:
        length = int(log_uniform(rng, 0.12, 3.0) * RATE)
        gate[at : at + length] = 1
        at += length + int(log_uniform(rng, 0.08, 3.0) * RATE)
    gate = _smoothed(gate, log_uniform(rng, 0.004, 0.03))
    pitch = log_uniform(rng, 290, 560) if rng.random() < 0.8 else log_uniform(rng, 150, 900)
    pitch = pitch * (1 + rng.uniform(0, 0.06) * (gate - 1))
    ratios = np.cumprod([1, *rng.uniform(1.12, 1.3, rng.choice([0, 1, 1, 2]))])
    parts = (_harmonics(rng, pitch * r * _jitter(rng, n), rng.uniform(0, 1.2)) for r in ratios)
    return gate * _loudspeaker(rng, sum(parts), 350)


def bell(rng: Generator, n: int) -> Signal:
    """Church bells, door chimes and bicycle bells: one or several, struck in turn."""
    lowest, decay_s = log_uniform(rng, 180, 3000), log_uniform(rng, 0.15, 2.0)
    gap_s, total = log_uniform(rng, 0.25, 2.5), np.zeros(n, np.float32)
    count = rng.choice([1, 1, 2, 3, 5])
    for index in range(count):
        times_s = np.arange(index * gap_s, n / RATE, count * gap_s)
        strikes = _strikes(rng, n, times_s + rng.uniform(0, 0.1 * gap_s, len(times_s)))
        ring = _ring(rng, lowest * rng.uniform(1, 1.8), decay_s)
        total += fftconvolve(strikes, ring)[:n]
    return total


def electric_bell(rng: Generator, n: int) -> Signal:
    """Fire bells, old telephones and wind-up alarm clocks: a hammer on one or two gongs."""
    rate_hz, lowest = rng.uniform(9, 30), log_uniform(rng, 700, 3500)
    gate = 1 if rng.random() < 0.5 else _groups(rng, n, rng.uniform(0.4, 2), rng.uniform(0.2, 2))
    total = np.zeros(n, np.float32)
    for index in range(rng.integers(1, 3)):
        times_s = np.arange(index / 2 / rate_hz, n / RATE, 1 / rate_hz)
        strikes = gate * _strikes(rng, n, times_s + rng.uniform(0, 0.003, len(times_s)))
        ring = _ring(rng, lowest * rng.uniform(1, 1.3), log_uniform(rng, 0.04, 0.6))
        total += fftconvolve(strikes, ring)[:n]
    return total


def phone(rng: Generator, n: int) -> Signal:
    """Electronic ringers: a trill between two or three pitches, or two pitches at once."""
    pitches = log_uniform(rng, 400, 2500) * np.cumprod([1, *rng.uniform(1.08, 1.35, 2)])
    steps = (np.arange(n) / RATE * rng.uniform(10, 50)).astype(int) % rng.integers(2, 4)
    slope = rng.uniform(0.7, 4)
    if rng.random() < 0.7:
        sound = _harmonics(rng, pitches[steps], slope)
    else:
        sound = sum(_harmonics(rng, np.full(n, pitch), slope) for pitch in pitches[:2])
        sound = sound * _smoothed((steps > 0) | (rng.random() < 0.5), 0.002)
    return sound * _groups(rng, n, rng.uniform(0.35, 2), rng.uniform(0.2, 2))


def ringtone(rng: Generator, n: int) -> Signal:
    """A short tune in one voice, over and over."""
    length, decay_s = int(log_uniform(rng, 0.08, 0.4) * RATE), log_uniform(rng, 0.06, 2)
    tune = log_uniform(rng, 500, 1500) * 2 ** (rng.integers(0, 14, rng.integers(3, 13)) / 12)
    notes = np.arange(n) // length % (len(tune) + rng.integers(0, 6))
    envelope = np.exp(-(np.arange(n) % length) / RATE / decay_s) * (notes < len(tune))
    sound = _harmonics(rng, tune[np.minimum(notes, len(tune) - 1)], rng.uniform(0.8, 4))
    return _smoothed(envelope, 0.002) * sound


def air_horn(rng: Generator, n: int) -> Signal:
    """The chords of trains and ships, and steam whistles: low, dense and a little hoarse."""
    pitches = log_uniform(rng, 140, 450) * np.cumprod([1, *rng.uniform(1.1, 1.35, 4)])
    slope, chord = rng.uniform(0.7, 2), pitches[: rng.integers(2, 6)]
    sound = sum(_hoarse(rng, _harmonics(rng, pitch * _jitter(rng, n), slope)) for pitch in chord)
    gate = _groups(rng, n, log_uniform(rng, 0.4, 2.5), log_uniform(rng, 0.2, 1.5))
    return sound * _smoothed(gate, log_uniform(rng, 0.01, 0.1))


def distant_siren(rng: Generator, n: int) -> Signal:
    """A siren whose many echoes blur its sweep."""
    length = int(log_uniform(rng, 0.2, 1.5) * RATE)
    echoes = rng.standard_normal(length) * np.exp(-4 * np.arange(length) / length)
    sound = coloured(rng, _hoarse(rng, siren(rng, n)), 4.0, rng.uniform(0, 5))
    return fftconvolve(sound, echoes.astype(np.float32))[:n]


BLURRED_KINDS = (air_horn, distant_siren)
KINDS = (beeper, beeper, buzzer, siren, siren, siren, horn, horn, bell, bell)
KINDS += (electric_bell, electric_bell, phone, ringtone)


def _one_siren(rng: Generator, n: int) -> Signal:
    period_s = rng.choice([log_uniform(rng, 2, 14), log_uniform(rng, 0.1, 2)])
    phase = (np.arange(n) / RATE / period_s + rng.random()) % 1
    shape = rng.integers(4)
    if shape == 0:
        course = 0.5 - 0.5 * np.cos(2 * np.pi * phase)
    elif shape == 1:
        course = np.interp(phase, [0, rng.uniform(0.05, 0.99), 1], [0, 1, 0]) ** rng.uniform(0.5, 1)
    elif shape == 2:
        course = _smoothed(phase < 0.5, period_s / rng.uniform(3, 8))
    else:
        course = 0.35 * (np.arange(n) / RATE / log_uniform(rng, 0.2, 1.6) % 1 < 0.5)
    lowest = log_uniform(rng, 350, 900) if rng.random() < 0.7 else log_uniform(rng, 900, 2600)
    pitch = lowest * (1 + course * log_uniform(rng, 0.3, 1.6 if lowest < 900 else 0.9))
    sound = _harmonics(rng, pitch * _jitter(rng, n), rng.uniform(0.4, 3))
    if rng.random() < 0.15:  # a rotor with two rows of ports
        sound += _harmonics(rng, 1.2 * pitch, rng.uniform(0.8, 3))
    return _loudspeaker(rng, sound, 500)


def _harmonics(rng: Generator, pitch_hz: np.ndarray, slope: float) -> Signal:
    orders = np.arange(1, max(int(RATE / 2 / pitch_hz.max()), 1) + 1)
    strengths = rng.lognormal(0, 0.6, len(orders)) * orders**-slope
    strengths[1::2] *= rng.choice([1, 1, 0.1])
    spectrum = np.zeros(_TABLE // 2 + 1, complex)
    spectrum[orders] = strengths * np.exp(2j * np.pi * rng.random(len(orders)))
    places = (np.cumsum(pitch_hz, dtype=float) * (_TABLE / RATE)).astype(np.int64)
    return unit(np.fft.irfft(spectrum))[places % _TABLE]


def _hoarse(rng: Generator, sound: Signal) -> Signal:
    return sound * wander(rng, len(sound), log_uniform(rng, 20, 200), rng.uniform(0, 4))


def _jitter(rng: Generator, n: int) -> Signal:
    drift = wander(rng, n, 0.7, log_uniform(rng, 0.002, 0.1))
    return drift * wander(rng, n, 40, log_uniform(rng, 0.001, 0.04))


def _loudspeaker(rng: Generator, sound: Signal, corner_hz: float) -> Signal:
    pole = np.exp(-2 * np.pi * corner_hz / RATE)
    return unit(coloured(rng, lfilter([1, -1], [1, -pole], sound).astype(np.float32), 5.0))


def _groups(rng: Generator, n: int, on_s: float, off_s: float) -> Signal:
    """A gate that opens regularly, often with a longer pause after a few times."""
    time_s, group_s = np.arange(n) / RATE, rng.integers(1, 6) * (on_s + off_s)
    time_s %= group_s + rng.choice([0, rng.uniform(0.2, 1.5)])
    gate = (time_s < group_s) & (time_s % (on_s + off_s) < on_s)
    return _smoothed(gate, log_uniform(rng, 0.0005, 0.01))


def _smoothed(signal: np.ndarray, time_s: float) -> Signal:
    step = 1 / (time_s * RATE)
    return lfilter([step], [1, step - 1], signal + 1e-9).astype(np.float32)


def _strikes(rng: Generator, n: int, times_s: np.ndarray) -> Signal:
    strikes = np.zeros(n, np.float32)
    strikes[np.minimum(times_s * RATE, n - 1).astype(int)] = rng.lognormal(0, 0.25, len(times_s))
    return strikes


def _ring(rng: Generator, lowest_hz: float, decay_s: float) -> Signal:
    """One strike: inharmonic modes, of which the higher die sooner, and the hammer's click."""
    time_s = np.arange(int(min(4 * decay_s, 4) * RATE), dtype=np.float32) / RATE
    pitches = lowest_hz * np.cumprod(
        [1, *(1 + rng.uniform(0.05, 1.2, 15) / np.arange(1, 16) ** 0.6)]
    )
    pitches = pitches[pitches < 7800][: rng.integers(3, 17), None].astype(np.float32)
    decays_s = decay_s * (pitches / lowest_hz) ** -rng.uniform(0.2, 1)
    modes = np.sin(2 * np.pi * pitches * time_s) * np.exp(-np.minimum(time_s / decays_s, 30))
    ring = rng.lognormal(0, 0.9, len(pitches)).astype(np.float32) @ modes
    click = hiss(rng, len(ring), 0) * np.exp(
        -np.minimum(time_s / log_uniform(rng, 0.002, 0.02), 30)
    )
    return unit(ring + amplitude(rng.uniform(-25, 0)) * np.abs(ring).max() * click)
