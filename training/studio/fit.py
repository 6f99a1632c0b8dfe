"""The post-filter's optimiser and its checkpoints."""

from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from training.muon import Muon
from training.studio.batches import Batch, draw_batch
from training.studio.loss import loss_terms, output, total
from training.studio.network import Network

# Frames, and excerpts side by side. Short excerpts vary more, and long ones teach a long memory.
BATCH_SHAPES = ((96, 6), (144, 4), (96, 6), (288, 2))
_WARM_UP_STEPS = 40
_MEAN_STEPS, _MEAN_SHARE = 1500, 0.1  # the running mean spans at most these steps, and this share
_WEIGHT_DECAY = 0.03
_MEASURED_BATCHES = 32


class Trainer:
    """Muon for the hidden matrices and AdamW for the rest.

    mean: a network with the running mean of the weights, which is what is exported
    """

    def __init__(self, network: Network) -> None:
        self.network, self.mean, self.steps = network, deepcopy(network), 0
        matrices, others = [], []
        for name, value in network.named_parameters():
            hidden = value.ndim == 2 and not name.startswith(("head", "conditioner"))
            (matrices if hidden else others).append(value)
        self._optimisers = (
            Muon(matrices, _WEIGHT_DECAY),
            torch.optim.AdamW(others, betas=(0.9, 0.99), weight_decay=0, fused=True),
        )

    def fit(
        self, rng: Generator, files: Sequence[Path], rates: Sequence[float]
    ) -> dict[str, float]:
        """One step per learning rate. Returns the loss's mean terms."""
        history = []
        for rate in rates:
            batch = draw_batch(rng, files, *BATCH_SHAPES[self.steps % len(BATCH_SHAPES)])
            self.steps += 1
            terms = _terms(self.network, batch)
            self.network.zero_grad()
            total(terms).backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, error_if_nonfinite=True)
            for optimiser in self._optimisers:
                optimiser.param_groups[0]["lr"] = rate * min(1, self.steps / _WARM_UP_STEPS)
                optimiser.step()
            span = np.clip(_MEAN_SHARE * self.steps, 1, _MEAN_STEPS)
            for mean, value in zip(self.mean.parameters(), self.network.parameters(), strict=True):
                mean.detach().lerp_(value.detach(), 1 / span)
            history.append([term.item() for term in terms.values()])
        return dict(zip(terms, np.mean(history, axis=0).tolist(), strict=True))

    @torch.no_grad()
    def improvement(self, files: Sequence[Path]) -> float:
        """How far the running mean's loss on these takes is below the first pass's."""
        rng, differences = np.random.default_rng(0), []
        for _ in range(_MEASURED_BATCHES):
            batch = draw_batch(rng, files, *BATCH_SHAPES[0])
            first = output(batch, torch.ones(()), torch.zeros_like(batch.taps))
            before, after = loss_terms(first, batch.target), _terms(self.mean, batch)
            differences.append((total(before) - total(after)).item())
        return float(np.mean(differences))

    def save(self, path: Path) -> None:
        partial = path.with_suffix(".partial")
        torch.save((self.steps, [part.state_dict() for part in self._parts()]), partial)
        partial.replace(path)

    def load(self, path: Path) -> None:
        self.steps, states = torch.load(path, weights_only=True)
        for part, state in zip(self._parts(), states, strict=True):
            part.load_state_dict(state)

    def _parts(self) -> tuple:
        return self.network, self.mean, *self._optimisers


def _terms(network: Network, batch: Batch) -> dict[str, Tensor]:
    with torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported()):
        gain, weights = network(batch.features, batch.conditions)
    return loss_terms(output(batch, gain, weights), batch.target)
