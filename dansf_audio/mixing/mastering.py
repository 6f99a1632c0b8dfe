"""Bringing the balanced sum to its loudness, under the limit for true peaks."""

from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path

import numpy as np

from dansf_audio.io.audio_files import AudioFile, Block
from dansf_audio.io.formats.metadata import Metadata
from dansf_audio.io.output_formats import Quantiser, write_integers
from dansf_audio.io.recorder import WavRecorder
from dansf_audio.mixing.balance import Balance
from dansf_audio.mixing.meter import Measurement, measure
from dansf_audio.mixing.true_peak import limit

CEILING_DB = -1.5  # of the limiter
_MOST_TRUE_PEAK_DB = -1.2  # meters differ by a little, and all must read under -1 dB
_CLOSE_ENOUGH_LU, _TOLERANCE_LU = 0.2, 1.0
_MOST_PASSES = 5
_MOST_MAKE_UP_DB = 12.0  # for what the limiter takes
# A louder mix leaves speech less room for its peaks than the limiter needs at its usual speed.
_TARGET_LUFS, _LIMITER_SPEED = (-15.0, -10.0), (1.0, 4.0)
_MOST_GAIN_WITHOUT_SPEECH_DB = 30.0


def write_mix(
    path: Path, balance: Balance, target_lufs: float, bits: int | None, metadata: Metadata
) -> tuple[Measurement, list[str]]:
    """Write the mix as WAV or FLAC. Returns what the file measures, and warnings."""
    rate = balance.sample_rate
    speed = float(np.interp(target_lufs, _TARGET_LUFS, _LIMITER_SPEED))

    def amplified(gain_db: float) -> Iterable[Block]:
        return (block * np.float32(10 ** (gain_db / 20)) for block in balance.blocks())

    # The first estimate lifts a very quiet take over the meter's absolute gate.
    gain_db = 0.0 if balance.speech_level_db is None else target_lufs - balance.speech_level_db
    loudness = measure(amplified(gain_db), rate, peak=False).loudness_lufs
    gain_db += 0.0 if loudness is None else target_lufs - loudness
    most_gain_db = gain_db + _MOST_MAKE_UP_DB
    is_noise = balance.speech_level_db is None and not balance.has_music
    if is_noise:
        most_gain_db = min(most_gain_db, _MOST_GAIN_WITHOUT_SPEECH_DB)
    gain_db = _make_up(
        lambda gain_db: limit(amplified(gain_db), rate, CEILING_DB, speed),
        rate,
        target_lufs,
        min(gain_db, most_gain_db),
        most_gain_db,
    )
    measured = write_limited(
        path,
        lambda blocks: _write(path, blocks, rate, bits, metadata),
        lambda ceiling_db: limit(amplified(gain_db), rate, ceiling_db, speed),
        CEILING_DB,
    )
    if measured.loudness_lufs is None:
        return measured, [f"{path.name} is silent or under 0.4 s long, so it has no loudness"]
    if abs(measured.loudness_lufs - target_lufs) <= _TOLERANCE_LU:
        return measured, []
    cause = (
        "no speech was found, and noise is not raised further"
        if is_noise
        else "its peaks leave no room for more; give a lower --loudness"
    )
    return measured, [
        f"{path.name} is at {measured.loudness_lufs:.1f} LUFS, not {target_lufs:g}: {cause}"
    ]


def write_limited(
    path: Path,
    write: Callable[[Iterable[Block]], None],
    limited: Callable[[float], Iterable[Block]],
    ceiling_db: float,
) -> Measurement:
    """Write `path`, and lower the ceiling until the file's decoded sound is under the limit.

    limited: gives the sound for a ceiling
    """
    for _ in range(_MOST_PASSES):
        path.unlink(missing_ok=True)
        write(limited(ceiling_db))
        file = AudioFile(path)
        measured = measure(file.blocks(), file.sample_rate)
        if measured.true_peak_db is None or measured.true_peak_db <= _MOST_TRUE_PEAK_DB:
            return measured
        ceiling_db -= measured.true_peak_db - CEILING_DB
    raise ArithmeticError(f"the true peak of {path.name} stays at {measured.true_peak_db} dB")


def _make_up(
    limited: Callable[[float], Iterable[Block]],
    sample_rate: int,
    target_lufs: float,
    gain_db: float,
    most_gain_db: float,
) -> float:
    """The gain at which the limited sound has the target's loudness, by the secant method."""
    slope, previous = 1.0, None
    for _ in range(_MOST_PASSES):
        loudness = measure(limited(gain_db), sample_rate, peak=False).loudness_lufs
        if loudness is None or abs(target_lufs - loudness) <= _CLOSE_ENOUGH_LU:
            break
        if previous is not None:
            slope = min(max((loudness - previous[1]) / (gain_db - previous[0]), 0.2), 1.0)
        previous = gain_db, loudness
        gain_db = min(gain_db + (target_lufs - loudness) / slope, most_gain_db)
        if gain_db == previous[0]:
            break
    return gain_db


def _write(
    path: Path, blocks: Iterable[Block], sample_rate: int, bits: int | None, metadata: Metadata
) -> None:
    if bits is not None:
        write_integers(path, map(Quantiser(bits), blocks), sample_rate, 1, bits, metadata)
        return
    with closing(WavRecorder(path, sample_rate, 1, None, metadata)) as file:
        for block in blocks:
            file.write(block)
