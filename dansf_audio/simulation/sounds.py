"""Dry sound for each source: built-in voices, synthesised sounds, or the user's files."""

import os
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from dansf_audio.bundled import bundled_folder
from dansf_audio.errors import UserError
from dansf_audio.io.audio_files import BLOCK_SAMPLES, AudioFile
from dansf_audio.io.text import suggestion
from dansf_audio.simulation.schema import MAX_DURATION_S, Room
from dansf_audio.simulation.shoebox import Real

VOICES = ("voice-1", "voice-2", "voice-3")
_BABBLE_VOICES = 4
_BABBLE_SPEEDS = (0.88, 0.96, 1.04, 1.12)  # played at these, four voices become sixteen
_FADE_S = 0.02
_CLATTERS_PER_S = 2.5
_ALARM_CYCLE_S = 4


def voice_audio(room: Room, chosen: str | None, index: int, warn: Callable[[str], None]) -> Real:
    """A whole recording (samples,), at unit power while speaking.

    chosen: a voice or a file; if None, the voice that comes at `index` when they take turns
    """
    speed = 1.0
    if chosen is None:
        round_, voice = divmod(index, len(VOICES))
        chosen, speed = VOICES[voice], 1 + 0.02 * round_ * (-1) ** round_
    if chosen in VOICES:
        return _at_unit_power(_built_in(chosen, room.sample_rate, speed), room.sample_rate)
    return _at_unit_power(_users_file(room, chosen, VOICES, warn), room.sample_rate)


def alarm_audio(room: Room, chosen: str, warn: Callable[[str], None]) -> Real:
    """One cycle of a built-in alarm, or a file, (samples,) at unit power while it sounds."""
    if chosen in _ALARMS:
        times = np.arange(_ALARM_CYCLE_S * room.sample_rate) / room.sample_rate
        sound = _ALARMS[chosen](times).astype(np.float32)
    else:
        sound = _users_file(room, chosen, list(_ALARMS), warn)
    return _at_unit_power(sound, room.sample_rate)


def _at_unit_power(sound: Real, sample_rate: int) -> Real:
    frame = round(_FADE_S * sample_rate)
    powers = np.mean(np.pad(sound, (0, -len(sound) % frame)).reshape(-1, frame) ** 2, axis=1)
    return sound / np.sqrt(powers[powers > 0.01 * powers.mean()].mean())


def take_turns(
    speech: Real, spans: Sequence[tuple[float, float]] | None, length: int, sample_rate: int
) -> Real:
    """Play `speech` (samples,) in a loop during the spans only, giving (length,)."""
    if spans is None:
        return np.resize(speech, length)
    spoken, used = np.zeros(length, np.float32), 0
    for span in spans:
        start, end = (round(min(time * sample_rate, length)) for time in span)
        steps = np.arange(end - start)
        ramp = np.sin(np.pi / 2 * np.minimum(steps / (_FADE_S * sample_rate), 1)) ** 2
        spoken[start:end] = speech.take(used + steps, mode="wrap") * ramp * ramp[::-1]
        used += end - start
    return spoken


def noise_audio(
    room: Room,
    index: int,
    shape: tuple[int, int],
    rng: np.random.Generator,
    warn: Callable[[str], None],
) -> Real:
    """(signals, samples) of one kind of noise, uncorrelated, and each of unit power."""
    kind, (count, length) = room.noises[index].audio, shape
    if kind in _SYNTHESISED:
        rows = [_SYNTHESISED[kind](length, room.sample_rate, rng) for _ in range(count)]
    elif kind == "babble":
        pool = np.concatenate([_built_in("chatter", room.sample_rate, s) for s in _BABBLE_SPEEDS])
        starts = _spread(len(pool), count * _BABBLE_VOICES, rng) + rng.integers(len(pool))
        groups = starts.reshape(count, -1)
        rows = [np.sum([_loop(pool, s, length) for s in group], axis=0) for group in groups]
    else:
        if kind in VOICES:
            sound = _built_in(kind, room.sample_rate, 1.0)
        else:
            sound = _users_file(room, kind, ("babble", *_SYNTHESISED), warn)
        rows = [_loop(sound, start, length) for start in _spread(len(sound), count, rng)]
    signals = np.array(rows, np.float32)
    return signals / np.maximum(signals.std(axis=1, keepdims=True), 1e-12)


def _spread(length: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Starting points as far apart as they can be, in random order."""
    return rng.permutation(count) * length // count


def _loop(sound: Real, start: int, length: int) -> Real:
    return sound.take(np.arange(start, start + length) % len(sound))


@lru_cache(maxsize=8)
def _built_in(name: str, sample_rate: int, speed: float) -> Real:
    speech, rate = soundfile.read(bundled_folder("recordings") / f"{name}.flac", dtype="float32")
    return soxr.resample(speech, rate * speed, sample_rate)


def _users_file(
    room: Room, name: str, built_in: Sequence[str], warn: Callable[[str], None]
) -> Real:
    path = room.resolve(name)
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file fails on a long name)
        raise UserError(
            f"there is no audio file {path}{suggestion(name, built_in)}: "
            f"give a path from the room file's folder, or one of {', '.join(built_in)}"
        )
    sound, rate = _first_channel(path, room.duration_s or MAX_DURATION_S + 1, warn)
    if not np.isfinite(sound).all():
        warn(f"{path.name} has samples that are not numbers: they are replaced by silence")
        sound = np.nan_to_num(sound, posinf=0, neginf=0)
    if len(sound) < _FADE_S * rate or not np.ptp(sound):
        raise UserError(f"{path} is empty or silent: give a recording with sound in it")
    sound = sound - sound.mean()
    return soxr.resample(sound / np.abs(sound).max(), rate, room.sample_rate)


def _first_channel(path: Path, seconds: float, warn: Callable[[str], None]) -> tuple[Real, int]:
    file = AudioFile(path)
    if file.n_channels > 1:
        warn(f"{path.name} has {file.n_channels} channels: the first is used")
    length = round(seconds * file.sample_rate)
    blocks = islice(file.blocks(), length // BLOCK_SAMPLES + 1)
    sound = np.concatenate([block[:, 0].copy() for block in blocks])[:length]
    for line in file.warnings:
        warn(line)
    return sound, file.sample_rate


def _coloured(
    amplitude: Callable[[Real], Real],
) -> Callable[[int, int, np.random.Generator], Real]:
    def make(length: int, sample_rate: int, rng: np.random.Generator) -> Real:
        size = next_fast_len(length, real=True)
        shape = amplitude(rfftfreq(size, 1 / sample_rate)).astype(np.float32)
        return irfft(rfft(rng.standard_normal(size, np.float32)) * shape, size)[:length]

    return make


def _fan(frequencies: Real) -> Real:
    """Rushing air, and the first harmonics of blades that pass 117 times a second."""
    tones = sum(12 / k / (1 + ((frequencies - 117 * k) / 1.5) ** 2) for k in range(1, 7))
    return (1 + tones) * frequencies / (frequencies + 80) / (1 + frequencies / 600)


def _dishes(length: int, sample_rate: int, rng: np.random.Generator) -> Real:
    """Knocks at random times, each a few decaying partials."""
    times = np.arange(round(0.4 * sample_rate)) / sample_rate
    sound = np.zeros(length + len(times))
    for start in rng.integers(length, size=1 + round(_CLATTERS_PER_S * length / sample_rate)):
        pitches = rng.uniform(700, min(7000, 0.45 * sample_rate), (6, 1))
        lives = rng.uniform(0.01, 0.06, (6, 1))
        ring = np.sum(np.sin(2 * np.pi * pitches * times) * np.exp(-times / lives), axis=0)
        knock = 3 * rng.standard_normal(len(times)) * np.exp(-times / 0.003)
        sound[start : start + len(times)] += rng.lognormal(0, 0.5) * (ring + knock)
    return sound[:length]


def _smoke_alarm(times: Real) -> Real:
    """Three beeps of half a second at 3.1 kHz, then a pause."""
    beeps = np.clip(np.sin(2 * np.pi * times) / (2 * np.pi * 0.005), 0, 1) * (times < 3)
    return beeps * np.sin(2 * np.pi * 3100 * times)


def _siren(times: Real) -> Real:
    """A tone that rises from 600 to 1200 Hz and falls again, with its third harmonic."""
    sweep = 2 * np.pi / _ALARM_CYCLE_S
    phase = 2 * np.pi * (900 * times - 300 * np.sin(sweep * times) / sweep)
    return np.sin(phase) + np.sin(3 * phase) / 3


_ALARMS = {"smoke-alarm": _smoke_alarm, "siren": _siren}
_SYNTHESISED = {
    "white": _coloured(np.ones_like),
    "pink": _coloured(lambda frequencies: np.maximum(frequencies, 50) ** -0.5),
    "fan": _coloured(_fan),
    "dishes": _dishes,
}
