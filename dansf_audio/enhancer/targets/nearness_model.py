"""A small network that weighs the cues of `pair_features`. `training.nearness` fits it."""

from functools import cache
from pathlib import Path

import numpy as np

from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.targets.channel_levels import UNIT_DB

WEIGHTS_FILE = Path(__file__).with_name("nearness_weights.npz")
# The fit draws its results towards their mean, and the mask was trained on measured leads. These
# undo that, and were chosen on `benchmarks.devices`.
_LEAD_SCALE, _LEAD_OFFSET_DB, _FULL_DETAIL = 1.15, -0.7, 0.75


@cache
def _layers() -> list[Real]:
    """Each is (inputs + 1, outputs), with the bias in its last row."""
    with np.load(WEIGHTS_FILE, allow_pickle=False) as stored:
        return [stored[name].astype(np.float32) for name in stored.files]


def weigh(features: Real) -> tuple[Real, Real]:
    """From features, (pairs, features), to two values of shape (pairs,).

    returns: by how many dB the node's microphone would lead if both had the same gain and delay;
        and how far single bands' level differences can be believed, from 0 to 1
    """
    values = features
    for layer in _layers()[:-1]:
        values = np.maximum(values @ layer[:-1] + layer[-1], 0)
    lead, detail = (values @ _layers()[-1][:-1] + _layers()[-1][-1]).T
    return lead * (_LEAD_SCALE * UNIT_DB) + _LEAD_OFFSET_DB, (detail / _FULL_DETAIL).clip(0, 1)
