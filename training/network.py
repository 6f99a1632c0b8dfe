"""The network in torch. dansf_audio/enhancer/masks/neural_network.py runs the same one."""

import torch
from torch import Tensor, nn

from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.masks.neural_features import N_CONDITIONS, N_FEATURES
from dansf_audio.enhancer.masks.neural_network import (
    GROUP,
    HINDSIGHT_LAGS,
    MARGIN,
    N_GROUPS,
    N_OUTPUTS,
)

WIDTH = 96
SQUEEZED, WIDE_STATE, EXPANDED = 8, 128, 16

State = tuple[Tensor, ...]


class Exchange(nn.Module):
    """Lets each group hear two learnt blends of the others: at first, those below and above."""

    def __init__(self) -> None:
        super().__init__()
        distance = torch.arange(N_GROUPS)[:, None] - torch.arange(N_GROUPS)
        below = torch.where(distance > 0, 0.5 ** distance.float(), 0)
        self.blends = nn.Parameter(torch.stack([below, below.T]))
        self.layer = nn.Linear(3 * WIDTH, WIDTH)

    def forward(self, hidden: Tensor) -> Tensor:
        flat = hidden.flatten(2)
        blended = [torch.bmm(b.expand(len(flat), -1, -1), flat) for b in self.blends.to(flat.dtype)]
        weights = self.layer.weight.split(WIDTH, dim=1)
        total = torch.addmm(self.layer.bias, hidden.reshape(-1, WIDTH), weights[0].T)
        for blend, weight in zip(blended, weights[1:], strict=True):
            total = total.addmm_(blend.view(-1, WIDTH), weight.T.to(total.dtype))
        return hidden + total.relu_().view_as(hidden)


class Decoder(nn.Module):
    """From hidden values and a frame's own features to its logits."""

    def __init__(self, n_inputs: int) -> None:
        super().__init__()
        self.skip = nn.Linear(GROUP * N_FEATURES, WIDTH, bias=False)
        self.layer = nn.Linear(n_inputs, WIDTH)
        self.head = nn.Linear(WIDTH, N_OUTPUTS * GROUP)

    def forward(self, hidden: Tensor, own: Tensor) -> Tensor:
        frames, _, batch = hidden.shape[:3]
        logits = self.head((self.layer(hidden) + self.skip(own)).relu_())
        logits = logits.view(frames, N_GROUPS, batch, -1, GROUP).permute(3, 0, 2, 1, 4)
        return logits.reshape(-1, frames, batch, N_BANDS).float()


class Network(nn.Module):
    """Groups of four bands share their weights; one recurrent layer sees the whole spectrum."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Linear((GROUP + 2 * MARGIN) * N_FEATURES, WIDTH, bias=False)
        self.conditioner = nn.Linear(N_CONDITIONS, WIDTH, bias=False)
        self.place = nn.Parameter(0.1 * torch.randn(N_GROUPS, WIDTH))
        self.early = Exchange()
        self.squeeze = nn.Linear(WIDTH, SQUEEZED, bias=False)
        self.wide = nn.LSTM(N_GROUPS * SQUEEZED, WIDE_STATE)
        self.expand = nn.Linear(WIDE_STATE, N_GROUPS * EXPANDED)
        self.inject = nn.Linear(EXPANDED, WIDTH, bias=False)
        self.narrow = nn.LSTM(WIDTH, WIDTH)
        self.late = Exchange()
        self.decoder = Decoder(WIDTH)
        self.hindsight = Decoder(len(HINDSIGHT_LAGS) * WIDTH)
        with torch.no_grad():
            for layer in (self.wide, self.narrow):  # memories of many lengths from the start
                layer.bias_ih_l0.view(4, -1)[1] = torch.linspace(-1, 3, layer.hidden_size)
                layer.bias_ih_l0.view(4, -1)[0] = -layer.bias_ih_l0.view(4, -1)[1].clamp(min=0) / 2

    def rest(self, batch: int) -> State:
        wide, narrow = torch.zeros(batch, WIDE_STATE), torch.zeros(N_GROUPS, batch, WIDTH)
        return wide, wide.clone(), narrow, narrow.clone()

    def forward(
        self, features: Tensor, conditions: Tensor, state: State, *, hindsight: bool = False
    ) -> tuple[list[Tensor], State]:
        """The logits, (outputs, frames, batch, bands), and the next state.

        features: (frames, batch, bands, features); conditions: (frames, batch, conditions)
        hindsight: whether the logits that are made some frames later follow, for as many fewer
        """
        frames, batch = features.shape[:2]
        padded = nn.functional.pad(features.flatten(2), (MARGIN * N_FEATURES,) * 2)
        windows = padded.unfold(2, self.encoder.in_features, GROUP * N_FEATURES)
        windows = windows.transpose(1, 2).contiguous()  # (frames, groups, batch, window)
        hidden = self.encoder(windows) + self.conditioner(conditions)[:, None]
        hidden = self.early(hidden.add_(self.place[:, None].to(hidden.dtype)).relu_())

        before = [part.to(hidden.dtype).flatten(0, -2)[None] for part in state]
        summary = self.squeeze(hidden).transpose(1, 2).flatten(2)
        wide, wide_state = self.wide(summary, (before[0], before[1]))
        context = self.expand(wide).view(frames, batch, N_GROUPS, EXPANDED).transpose(1, 2)
        hidden = hidden + self.inject(context.contiguous())
        narrow, narrow_state = self.narrow(hidden.flatten(1, 2), (before[2], before[3]))
        hidden = self.late(hidden + narrow.view_as(hidden))

        own = windows[..., MARGIN * N_FEATURES : -MARGIN * N_FEATURES].contiguous()
        logits = [self.decoder(hidden, own)]
        if hindsight:
            count = frames - HINDSIGHT_LAGS[-1]
            later = [hidden[HINDSIGHT_LAGS[-1] - lag :][:count] for lag in HINDSIGHT_LAGS]
            logits.append(self.hindsight(torch.cat(later, -1), own[:count]))
        after = zip((*wide_state, *narrow_state), state, strict=True)
        return logits, tuple(new.detach().float().view_as(old) for new, old in after)
