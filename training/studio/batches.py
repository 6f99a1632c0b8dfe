"""Batches of short excerpts from stored takes."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.postfilter import features
from dansf_audio.enhancer.postfilter.transform import analyse
from training.shaping import RATE, amplitude
from training.studio.recording import Take, load_take

FRAMING = Framing(RATE, low_delay=False)
_LEVEL_SPREAD_DB = 2.0


class Batch(NamedTuple):
    """features: (frames, batch, bins, features); conditions: (batch, 2)

    first: (frames, batch, bins), the spectra of the first pass's output
    taps: (2 * taps, frames, batch, bins), the real parts and then the imaginary parts
    target: (batch, samples), without the first and the last hop
    """

    features: Tensor
    conditions: Tensor
    first: Tensor
    taps: Tensor
    target: Tensor


def draw_batch(rng: Generator, files: Sequence[Path], n_frames: int, size: int) -> Batch:
    takes = (load_take(files[index]) for index in rng.integers(len(files), size=size))
    excerpts = zip(*(_excerpt(rng, take, n_frames) for take in takes), strict=True)
    batch_axes = (1, 0, 1, 2, 0)
    return Batch(
        *(
            torch.stack([torch.from_numpy(part) for part in parts], axis)
            for parts, axis in zip(excerpts, batch_axes, strict=True)
        )
    )


def _excerpt(rng: Generator, take: Take, n_frames: int) -> tuple[np.ndarray, ...]:
    node, hop = rng.integers(len(take.target)), FRAMING.hop
    n_hops = take.target.shape[1] // hop
    # Torch converts 16-bit floats many times as fast as numpy.
    signals = torch.tensor(take.signals[node, :, : n_hops * hop]).float().numpy()
    first = rng.integers(n_hops - n_frames)
    level = features.running_level(signals, hop)[first : first + n_frames]
    cut = slice(first * hop, (first + n_frames + 1) * hop)
    spectra = analyse(signals[:, cut], FRAMING)[..., : features.N_BINS]
    taps = features.taps(spectra)
    return (
        features.features(spectra, level * amplitude(rng.normal(0, _LEVEL_SPREAD_DB))),
        features.conditions(dereverberates=take.dereverberates, selects=take.selects),
        spectra[features.OUTPUT],
        np.concatenate([taps.real, taps.imag]),
        take.target[node, cut][hop:-hop].astype(np.float32),
    )
