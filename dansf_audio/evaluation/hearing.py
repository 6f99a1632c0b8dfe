"""HASPI and HASQI, version 2, for an ear with a hearing loss. pyclarity computes them."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np

from dansf_audio.audiogram import Audiogram, Ear
from dansf_audio.enhancer.fitting.compression import UNCALIBRATED_DB_SPL, find_ears
from dansf_audio.evaluation.comparison import Figures, Recording, Version
from dansf_audio.reports.metrics import Signal
from dansf_audio.settings import Settings

LONGEST_S = 10  # the ear model is slow, so only this much of the start is scored
_SHORTEST_S = 1
_FREQUENCIES_HZ = np.array([250, 500, 1000, 2000, 4000, 6000])


def has_pyclarity() -> bool:
    return find_spec("clarity") is not None and find_spec("clarity.evaluator") is not None


def hearing_figures(
    recording: Recording,
    settings: Settings,
    audiogram: Audiogram | None,
    version: Version,
    node: int,
) -> Figures:
    """The indexes of a fitted output, or nothing for a node that is no fitted ear.

    recording: with its target as it is, since both indexes compare with unamplified speech
    """
    ear = find_ears(recording.layout, audiogram).get(node)
    if not ear or recording.target is None or not has_pyclarity():
        return {}
    rate = recording.sample_rate
    kept = np.flatnonzero(recording.scored[:, node])
    clean = recording.target[kept, node]
    # The stretch starts with the speech, in case the take begins with a long silence.
    first = int(np.argmax(np.abs(clean) > 0.05 * np.abs(clean).max())) if len(kept) else 0
    stretch = slice(first, first + LONGEST_S * rate)
    clean, heard = clean[stretch], version.output[kept[stretch], node]
    if len(clean) < _SHORTEST_S * rate or not (clean.any() and heard.any()):
        return {"haspi": None, "hasqi": None}
    level_db = settings.full_scale_db_spl or UNCALIBRATED_DB_SPL
    return _indexes(clean.astype(float), heard.astype(float), rate, ear, level_db, settings.seed)


def _indexes(
    clean: Signal, heard: Signal, sample_rate: int, ear: Ear, level_db: float, seed: int
) -> Figures:
    """level_db: the sound level, in dB SPL, of a signal whose RMS is 1"""
    from clarity.evaluator.haspi import haspi_v2
    from clarity.evaluator.hasqi import hasqi_v2
    from clarity.utils.audiogram import Audiogram as ClarityAudiogram

    frequencies, thresholds = np.transpose(ear)
    levels = np.interp(np.log(_FREQUENCIES_HZ), np.log(frequencies), thresholds)
    loss = ClarityAudiogram(levels=levels, frequencies=_FREQUENCIES_HZ)
    figures: Figures = {}
    for key, index in ("haspi", haspi_v2), ("hasqi", hasqi_v2):
        try:
            with _seeded(seed):
                value = index(clean, sample_rate, heard, sample_rate, loss, level1=level_db)[0]
        except ValueError:  # the speech is below the model's threshold of hearing
            value = np.nan
        figures[key] = float(value) if np.isfinite(value) else None
    return figures


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed numpy's global generator, from which the ear model draws its noise."""
    state = np.random.get_state()
    np.random.seed(seed % 2**32)
    try:
        yield
    finally:
        np.random.set_state(state)
