"""The optimiser, its checkpoints and the exported weights."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from dansf_audio.enhancer.masks.neural_network import Weights
from training.batches import Batch, Walk
from training.loss import TERM_WEIGHTS, Loss
from training.muon import Muon
from training.network import Network, State

BATCH_SHAPES = {False: (64, 18), True: (96, 12)}  # by low delay: frames, and scenes side by side
_WARM_UP_STEPS = 60
_AVERAGING = 0.005
_LOW_DELAY_STEPS = (False, True, False, True, False)
_HINDSIGHT_WEIGHT = 0.6
_WEIGHT_DECAY = 0.03
_VALIDATION_BATCHES = 40

Files = Mapping[bool, Sequence[Path]]  # by low delay


class Trainer:
    """Muon for the hidden matrices and AdamW for the rest. Exports the weights' running mean."""

    def __init__(self, seed: int, start: Weights | None = None) -> None:
        torch.manual_seed(seed)
        self.network, self.steps = Network(), 0
        if start:
            self.network.load_state_dict({name: torch.tensor(start[name]) for name in start})
        self._mean = {name: value.clone() for name, value in self.network.state_dict().items()}
        matrices, others = [], []
        for name, value in self.network.named_parameters():
            hidden = "weight" in name and "head" not in name and "conditioner" not in name
            (matrices if hidden else others).append(value)
        self._optimisers = (
            Muon(matrices, _WEIGHT_DECAY),
            torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0, fused=True),
        )
        self._losses = {low_delay: Loss(low_delay) for low_delay in BATCH_SHAPES}

    def fit(self, rng: Generator, files: Files, rates: Sequence[float]) -> dict[str, float]:
        """One step per learning rate, at the two delays in turn. Returns the loss's mean terms."""
        walks = {key: Walk(rng, files[key], *shape) for key, shape in BATCH_SHAPES.items()}
        states = {key: self.network.rest(shape[1]) for key, shape in BATCH_SHAPES.items()}
        history = []
        for rate in rates:
            self.steps += 1
            low_delay = _LOW_DELAY_STEPS[self.steps % len(_LOW_DELAY_STEPS)]
            batch = walks[low_delay].take()
            terms, states[low_delay] = self._terms(batch, states[low_delay], low_delay)
            self.network.zero_grad()
            losses = [sum(TERM_WEIGHTS[name] * each[name] for name in each) for each in terms]
            (losses[0] + _HINDSIGHT_WEIGHT * sum(losses[1:])).backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, error_if_nonfinite=True)
            for optimiser in self._optimisers:
                optimiser.param_groups[0]["lr"] = rate * min(1, self.steps / _WARM_UP_STEPS)
                optimiser.step()
            for name, value in self.network.state_dict().items():
                self._mean[name].lerp_(value, max(_AVERAGING, 1 / self.steps))
            history.append([term.item() for term in terms[0].values()])
        return dict(zip(terms[0], np.mean(history, axis=0).tolist(), strict=True))

    @torch.no_grad()
    def validate(self, files: Files) -> dict[str, float]:
        """The running mean's loss over the same batches every time, for each kind of output."""
        network, self.network = self.network, Network()
        self.network.load_state_dict(self._mean)
        history = defaultdict(list)
        for low_delay, shape in BATCH_SHAPES.items():
            walk = Walk(np.random.default_rng(0), files[low_delay], *shape)
            state = self.network.rest(shape[1])
            for _ in range(_VALIDATION_BATCHES):
                terms, state = self._terms(walk.take(), state, low_delay)
                names = ["low delay"] if low_delay else ["default", "hindsight"]
                for name, each in zip(names, terms, strict=True):
                    history[name].append(sum(TERM_WEIGHTS[key] * each[key].item() for key in each))
        self.network = network
        return {name: float(np.mean(losses)) for name, losses in history.items()}

    def weights(self) -> Weights:
        return {name: value.numpy().astype(np.float16) for name, value in self._mean.items()}

    def save(self, path: Path) -> None:
        optimisers = [optimiser.state_dict() for optimiser in self._optimisers]
        partial = path.with_suffix(".partial")
        torch.save((self.steps, self.network.state_dict(), self._mean, optimisers), partial)
        partial.replace(path)

    def load(self, path: Path) -> None:
        self.steps, network, self._mean, optimisers = torch.load(path, weights_only=True)
        self.network.load_state_dict(network)
        for optimiser, state in zip(self._optimisers, optimisers, strict=True):
            optimiser.load_state_dict(state)

    def _terms(
        self, batch: Batch, state: State, low_delay: bool
    ) -> tuple[list[dict[str, Tensor]], State]:
        state = tuple(part * batch.continues for part in state)
        with torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported()):
            outputs, state = self.network(
                batch.features, batch.conditions, state, hindsight=not low_delay
            )
        loss = self._losses[low_delay]
        return [
            loss(logits, batch.presence[: logits.shape[1]], batch.geometry[:, : logits.shape[1]])
            for logits in outputs
        ], state
