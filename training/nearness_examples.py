"""Examples for the nearness model: pairs of microphones with faults, and the true lead."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy.signal import butter, fftconvolve, sosfilt

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.targets.channel_levels import UNIT_DB, decibels, ramp
from dansf_audio.enhancer.targets.pair_features import PairFeatures
from training.corpus import Corpus
from training.device_faults import FAULTS
from training.noises import NOISES
from training.rooms import draw_stage
from training.shaping import RATE, Signal, amplitude
from training.tables import Table, Take, record

_TAKES_PER_ROOM, _PAIRS_PER_TAKE = 5, 4
_MOST_LEAD_DB = 20.0


class Pair(NamedTuple):
    """The frames in which a node's own microphone is not silent. The node's own comes first.

    spectra: (frames, 2, bins)
    speech: (frames, 2, bands) the speech's power at equal gains, both in step with the node
    """

    spectra: np.ndarray
    speech: np.ndarray


class Examples(NamedTuple):
    """One row per frame.

    lead: the true one, in `UNIT_DB`
    detail: the share of the bands' deviations from the frame's level difference that is true
    """

    features: np.ndarray
    lead: np.ndarray
    detail: np.ndarray
    weight: np.ndarray


def draw_takes(rng: Generator, corpus: Corpus) -> Iterator[Take]:
    """One room, several times, each with up to three faults."""
    is_call = rng.random() < 0.08
    table = Table(
        talk=rng.choice(["turns", "long turns", "pauses", "together"], p=[0.45, 0.25, 0.1, 0.2]),
        motion=rng.choice(["still", "sways"], p=[0.7, 0.3]),
        measured=rng.random() < 0.3,
        dry=rng.random() < 0.1,
        noise=rng.choice(list(NOISES)) if rng.random() < 0.3 else "room tone",
        snr_db=(8, 45),
        closeness_db=rng.uniform(0, 12) * (rng.random() < 0.3),
    )
    room = record(rng, corpus, draw_stage(rng, "table", rng.uniform(0.12, 0.8)), table)
    for _ in range(_TAKES_PER_ROOM):
        take = _call(rng, room) if is_call else room
        for name in rng.choice(list(FAULTS), rng.choice(4, p=[0.2, 0.45, 0.25, 0.1])):
            take = FAULTS[name](rng, take)
        if rng.random() < 0.15:
            take = take.delayed(take.anyone(rng), rng.integers(RATE // 200))
        if rng.random() < 0.08:
            narrow = sosfilt(butter(12, 3700, fs=RATE, output="sos"), take.mixture)
            take = replace(take, mixture=narrow.astype(np.float32))
        yield take


def _call(rng: Generator, room: Take) -> Take:
    """Two people in different rooms. A loudspeaker may return the first, late or put in step."""
    levels = np.array([[room.own_level(0)], [room.own_level(1)]], np.float32)
    voices = room.target[:2] / levels
    path = rng.standard_normal(RATE // 8) * np.geomspace(0.03, 0.001, RATE // 8) * rng.random()
    path[0] = 1
    echo = fftconvolve(voices[0], path)[: voices.shape[1]] * amplitude(rng.uniform(-28, -6))
    delay = 0 if rng.random() < 0.35 else round(rng.uniform(0.1, 0.5) * RATE)
    echo = np.roll(echo, delay) * (rng.random() < 0.75)
    floors = 10 ** (rng.uniform(-55, -25, (2, 1)) / 20) * rng.standard_normal(voices.shape)
    mixture = (voices + floors + [[0], [1]] * echo).astype(np.float32)
    # Only an echo is spill: where both speak, each of them leads at their own end.
    rivals = np.array([0.05 * voices[1], 0.05 * voices[0] + 5 * echo], np.float32)
    return Take(mixture, voices, room.speaking[:2], voices, room.delays[:2], rivals)


def draw_pairs(rng: Generator, take: Take, framing: Framing) -> Iterator[Pair]:
    def analyse(signals: Signal) -> np.ndarray:
        frames = sliding_window_view(signals, framing.length, axis=1)[:, :: framing.hop]
        spectra = framing.spectra(np.ascontiguousarray(frames, np.float32), framing.window)
        return spectra[:, :, : framing.n_speech_bins].swapaxes(0, 1)

    def bands(signals: Signal) -> np.ndarray:
        spectra = analyse(signals)
        return (spectra.real**2 + spectra.imag**2) @ framing.pooling[: framing.n_speech_bins]

    spectra, in_step = analyse(take.mixture), bands(take.speech)
    for pair in rng.permutation(list(permutations(range(len(take.mixture)), 2)))[:_PAIRS_PER_TAKE]:
        speech, delays = in_step[:, pair], take.delays[pair[0]]
        if delays.any() or take.rivals is not None:
            rival = take.speech[pair[1]] if take.rivals is None else take.rivals[pair[0]]
            signals = np.array([take.speech[pair[0]], rival])
            speech = bands(signals.take(np.arange(len(delays)) - delays, 1, mode="clip"))
        heard = spectra[:, pair[0]].any(axis=1)
        if heard.sum() > 1:
            yield Pair(spectra[:, pair][heard], speech[heard])


def describe(pairs: Sequence[Pair], framing: Framing) -> Examples:
    """Run the features over all pairs at once, and keep frames with sound, 32 ms apart."""
    lengths = np.array([len(pair.spectra) for pair in pairs])
    spectra = np.zeros((lengths.max(), 2, len(pairs), framing.n_speech_bins), np.complex64)
    speech = np.zeros((*spectra.shape[:3], pairs[0].speech.shape[2]), np.float32)
    for index, pair in enumerate(pairs):
        spectra[: lengths[index], :, index], speech[: lengths[index], :, index] = pair
    means = speech.mean(axis=(0, 1)) + 1e-12
    emphasis = means**-0.7 / (means**0.3).sum(axis=1, keepdims=True)
    features, rows = PairFeatures(len(pairs), framing), []
    for frame, (heard, spoken) in enumerate(zip(spectra, speech, strict=True)):
        values, levels = features.step(heard), features.levels
        if frame % (framing.length // framing.hop):
            continue
        loudness = np.vecdot(spoken, emphasis) + 1e-5
        lead_db = decibels(loudness[0] / loudness[1])
        true_db = decibels((spoken[0] + 1e-4 * means) / (spoken[1] + 1e-4 * means))
        true_db -= lead_db[:, None]
        seen_db = levels.bands_db[0] - levels.bands_db[1]
        seen_db -= (levels.level_db[0] - levels.level_db[1])[:, None]
        clear = ramp(levels.height_db[0], 6, 12) * seen_db
        detail = np.vecdot(clear, true_db) / (np.vecdot(clear, seen_db) + 1) * levels.heard[1]
        weight = levels.activity.max(axis=0) * np.minimum(loudness.max(axis=0), 2) ** 0.3
        kept = (frame < lengths) & (weight > 0.05)
        lead = lead_db.clip(-_MOST_LEAD_DB, _MOST_LEAD_DB) / UNIT_DB
        rows.append((values[kept], lead[kept], detail.clip(0, 1)[kept], weight[kept]))
    return Examples(*(np.concatenate(part, dtype=np.float32) for part in zip(*rows, strict=True)))
