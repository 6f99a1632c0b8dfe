"""The detectors' network in torch, and its training."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import relu, softplus

from dansf_audio.enhancer.stages.detector_network import DetectorWeights
from training.detectors.examples import Example

_UNITS, _STATE = 16, 24
_LEARNING_RATE = 0.012
_JUDGED_EVERY = 3  # frames, to save time


class Detector(nn.Module):
    """The same as `DetectorNetwork`, for whole scenes."""

    def __init__(self, n_bands: int, n_features: int) -> None:
        super().__init__()
        self.describe = nn.Linear(n_features, _UNITS, bias=False)
        self.band_bias = nn.Parameter(torch.zeros(n_bands, _UNITS))
        self.recurrent = nn.GRU(2 * _UNITS, _STATE, batch_first=True)
        self.context = nn.Linear(_STATE, _UNITS)
        self.judge = nn.Linear(_UNITS, _UNITS, bias=False)
        self.read_out = nn.Linear(_UNITS, 1)
        with torch.no_grad():  # some units start with a memory of seconds
            self.recurrent.bias_hh_l0[_STATE : 2 * _STATE] = torch.linspace(-1, 4, _STATE)

    def forward(
        self, features: Tensor, state: Tensor | None = None, judged: slice = slice(None)
    ) -> tuple[Tensor, Tensor]:
        """(scenes, frames, bands, features) to log odds for the judged frames, and the state."""
        described = relu(self.describe(features).add_(self.band_bias), inplace=True)
        pooled = torch.cat([described.max(2).values, described.mean(2)], -1)
        states, state = self.recurrent(pooled, state)
        hidden = self.judge(described[:, judged]).add_(self.context(states[:, judged, None]))
        return self.read_out(relu(hidden, inplace=True))[..., 0], state

    def weights(self) -> DetectorWeights:
        tensors = DetectorWeights(
            describe=self.describe.weight.T,
            band_bias=self.band_bias,
            input_gates=self.recurrent.weight_ih_l0.T,
            input_bias=self.recurrent.bias_ih_l0,
            state_gates=self.recurrent.weight_hh_l0.T,
            state_bias=self.recurrent.bias_hh_l0,
            context=self.context.weight.T,
            context_bias=self.context.bias,
            judge=self.judge.weight.T,
            read_out=torch.cat([self.read_out.weight[0], self.read_out.bias]),
        )
        return DetectorWeights(*(each.detach().numpy().copy(order="C") for each in tensors))


def fit(examples: Sequence[Example], n_steps: int, batch_size: int, n_frames: int) -> Detector:
    """Each step takes the next `n_frames` of a batch of scenes, from the state that they left."""
    features, miss, false_alarm = (
        torch.from_numpy(np.array(x)) for x in zip(*examples, strict=True)
    )
    detector = Detector(*features.shape[2:])
    optimiser = torch.optim.AdamW(detector.parameters(), _LEARNING_RATE, weight_decay=0.03)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _LEARNING_RATE, n_steps, pct_start=0.1
    )
    n_pieces = features.shape[1] // n_frames
    scenes, pieces = (
        torch.randint(len(features), (batch_size,)),
        torch.arange(batch_size) % n_pieces,
    )
    state, losses = torch.zeros(1, batch_size, _STATE), []
    for step in range(n_steps):
        frames = pieces[:, None] * n_frames + torch.arange(n_frames)
        judged = slice(step % _JUDGED_EVERY, None, _JUDGED_EVERY)
        odds, state = detector(features[scenes[:, None], frames].float(), state, judged)
        if miss.shape[2] == 1:
            odds = odds.mean(2, keepdim=True)
        at = scenes[:, None], frames[:, judged]
        loss = (miss[at] * softplus(-odds) + false_alarm[at] * softplus(odds)).mean()
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(detector.parameters(), 0.5)
        optimiser.step()
        schedule.step()

        pieces = (pieces + 1) % n_pieces
        scenes = torch.where(pieces == 0, torch.randint(len(features), (batch_size,)), scenes)
        # Some scenes start in the last one's state, so that no state is one that never ends.
        is_reset = (pieces == 0) & (torch.rand(batch_size) < 0.75)
        state = state.detach() * ~is_reset[:, None]
        losses.append(loss.item())
        if len(losses) % 100 == 0:
            print(f"step {len(losses)}: loss {np.mean(losses[-100:]):.3f}", flush=True)
    return detector
