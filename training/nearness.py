"""Fit the network that tells which of two microphones a talker is nearer to.

python -m training.nearness DATA CACHE

DATA holds training/, and CACHE keeps it decoded. This takes about five minutes on one core, and
replaces the weights in the package. `python -m benchmarks.devices` measures the result.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.targets.nearness_model import WEIGHTS_FILE
from training.corpus import Corpus, load_corpus
from training.nearness_examples import Examples, describe, draw_pairs, draw_takes
from training.shaping import RATE

_N_BATCHES, _ROOMS_PER_BATCH, _LOW_DELAY_STRIDE = 30, 8, 6
_WIDTHS = (96, 48)
_N_STEPS, _FRAMES_PER_STEP = 5000, 512
_FEATURE_NOISE = 0.12
# To take a voice out is worse than to leave spill in.
_COST_OF_LOSS = 2.0


def make_examples(corpus: Corpus, batch: int) -> Examples:
    rng = np.random.default_rng([7, batch])
    framing = Framing(RATE, low_delay=(batch + 1) % _LOW_DELAY_STRIDE == 0)
    pairs = [
        pair
        for _ in range(_ROOMS_PER_BATCH)
        for take in draw_takes(rng, corpus)
        for pair in draw_pairs(rng, take, framing)
    ]
    return describe(pairs, framing)


def loss(found: torch.Tensor, lead: torch.Tensor, detail: torch.Tensor) -> torch.Tensor:
    """For each frame. Leads are compressed, because errors matter most near zero."""
    error = torch.asinh(1.5 * found[:, 0]) - torch.asinh(1.5 * lead)
    cost = torch.where((lead > 0) & (error < 0), _COST_OF_LOSS, 1.0)
    return cost * error**2 + (found[:, 1] - detail) ** 2


def fit(examples: Examples, n_steps: int = _N_STEPS) -> torch.nn.Sequential:
    torch.manual_seed(0)
    features, lead, detail, weight = map(torch.from_numpy, examples)
    network = torch.nn.Sequential(
        torch.nn.Linear(features.shape[1], _WIDTHS[0]),
        torch.nn.ReLU(),
        torch.nn.Linear(*_WIDTHS),
        torch.nn.ReLU(),
        torch.nn.Linear(_WIDTHS[1], 2),
    )
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.2)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, total_steps=n_steps)
    for _ in range(n_steps):
        rows = torch.randint(len(lead), (_FRAMES_PER_STEP,))
        given = features[rows] + _FEATURE_NOISE * torch.randn(len(rows), features.shape[1])
        optimiser.zero_grad()
        (weight[rows] * loss(network(given), lead[rows], detail[rows])).mean().backward()
        optimiser.step()
        schedule.step()
    return network


def save(network: torch.nn.Sequential, path: Path) -> None:
    layers = [torch.vstack([layer.weight.T, layer.bias]) for layer in network[::2]]
    np.savez(path, *(layer.detach().numpy().astype(np.float16) for layer in layers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cache", type=Path)
    arguments = parser.parse_args()
    corpus = load_corpus(arguments.data, arguments.cache, validation=False)
    batches = [make_examples(corpus, batch) for batch in range(_N_BATCHES)]
    save(fit(Examples(*map(np.concatenate, zip(*batches, strict=True)))), WEIGHTS_FILE)


if __name__ == "__main__":
    main()
