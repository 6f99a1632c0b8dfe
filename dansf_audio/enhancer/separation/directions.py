"""The direction of a place, from its cross-correlations and the microphones' positions."""

from collections.abc import Sequence

import numpy as np

from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Real
from dansf_audio.enhancer.locating.array_model import ArrayModel, find_array_model, wrapped
from dansf_audio.enhancer.separation.correlation import N_LAGS, pairs
from dansf_audio.errors import UserError
from dansf_audio.layout import Layout

# The direction is a mean over the top of the peak: this share of its height, and at most this wide.
_PEAK_SHARE, _PEAK_DEG = 0.1, 30


def find_azimuths(
    correlations: Sequence[Real], layout: Layout, columns: Sequence[int], framing: Framing
) -> list[float | None]:
    """In degrees, as `locate` gives them. None without two known microphones side by side.

    correlations: each (pairs, lags), between the inputs that are these columns of the layout
    """
    nodes = [[column for column in node if column in columns] for node in layout.nodes]
    try:
        model = find_array_model(Layout(list(filter(None, nodes)), positions=layout.positions))
    except UserError:
        return [None] * len(correlations)
    return [_azimuth(each, model, columns, framing) for each in correlations]


def _azimuth(
    correlation: Real, model: ArrayModel, columns: Sequence[int], framing: Framing
) -> float:
    """The peak of the steered response."""
    lags_per_s = N_LAGS * framing.sample_rate / framing.length
    delays = dict(zip(model.columns, np.moveaxis(model.delays_s * lags_per_s, 2, 0), strict=True))
    response = np.zeros(model.delays_s.shape[:2])
    for values, first, second in zip(correlation, *pairs(len(columns)), strict=True):
        if columns[first] in delays and columns[second] in delays:
            lags = delays[columns[first]] - delays[columns[second]]
            response += np.interp(lags, np.arange(N_LAGS), values, period=N_LAGS)
    row = response[(response.max(axis=1) * model.preferences).argmax()]
    peak_deg = float(model.azimuths_deg[row.argmax()])
    offsets_deg = np.array([wrapped(each - peak_deg) for each in model.azimuths_deg])
    weights = np.maximum(row - row.max() + _PEAK_SHARE * np.ptp(row), 0) + TINY
    near = np.abs(offsets_deg) < _PEAK_DEG
    return wrapped(peak_deg + float(np.average(offsets_deg[near], weights=weights[near])))
