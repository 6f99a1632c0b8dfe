"""The post-filter's network, which models time and frequency in turn with shared weights.

Its core follows the band-split RNN (Luo and Yu, 2023).
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from dansf_audio.enhancer.postfilter.features import N_BINS, N_FEATURES, N_TAPS

# Bands of one width share their encoder and decoder: (bands, bins in each), from 0 Hz up.
_ZONES = ((16, 4), (8, 8), (8, 16))
_N_BANDS = sum(count for count, _ in _ZONES)
_WIDTH, _BIN_WIDTH = 96, 24
_N_BLOCKS, _TIME_UNITS, _FREQUENCY_UNITS = 3, 64, 48
_OPEN_LOGIT = 2.0  # gives a gain of one
_TAP_SCALE = 0.25


class Network(nn.Module):
    """Untrained, it passes the first pass's output unchanged."""

    def __init__(self) -> None:
        super().__init__()
        self.encoders = nn.ModuleList(nn.Linear(bins * N_FEATURES, _WIDTH) for _, bins in _ZONES)
        self.places = nn.Parameter(0.2 * torch.randn(_N_BANDS, 1, 1, _WIDTH))
        self.conditioner = nn.Linear(2, _WIDTH, bias=False)
        self.blocks = nn.Sequential(*(_Block() for _ in range(_N_BLOCKS)))
        self.norm = nn.LayerNorm(_WIDTH)
        self.decoders = nn.ModuleList(nn.Linear(_WIDTH, bins * _BIN_WIDTH) for _, bins in _ZONES)
        self.bypass = nn.Linear(N_FEATURES, _BIN_WIDTH, bias=False)
        self.head = nn.Linear(_BIN_WIDTH, 1 + 2 * N_TAPS)
        for parameter in self.head.parameters():
            nn.init.zeros_(parameter)

    def forward(self, features: Tensor, conditions: Tensor) -> tuple[Tensor, Tensor]:
        """output = gain * (the first pass's output + the sum of weights * taps)

        features: (frames, batch, bins, features); conditions: (batch, 2)
        returns: the gain, (frames, batch, bins), and the weights' real and then imaginary parts,
            (2 * taps, frames, batch, bins)
        """
        state = self._encode(features)
        state = state + (self.places + self.conditioner(conditions)).to(state.dtype)
        context = self._decode(self.norm(self.blocks(state)))
        # A band's state is too narrow for the detail of its bins, so each sees its own again.
        outputs = self.head(relu(context + self.bypass(features)))
        outputs = outputs.permute(3, 0, 1, 2).contiguous().float()
        logits, weights = outputs.split([1, 2 * N_TAPS])
        gain = torch.sigmoid(logits[0] + _OPEN_LOGIT) / torch.sigmoid(torch.tensor(_OPEN_LOGIT))
        return gain, _TAP_SCALE * weights

    def _encode(self, features: Tensor) -> Tensor:
        """(frames, batch, bins, features) to (bands, frames, batch, width)."""
        zones = features.split([count * bins for count, bins in _ZONES], dim=2)
        bands = [
            encoder(zone.reshape(-1, zone.shape[1], count, bins * N_FEATURES))
            for encoder, zone, (count, bins) in zip(self.encoders, zones, _ZONES, strict=True)
        ]
        return torch.cat(bands, dim=2).permute(2, 0, 1, 3).contiguous()

    def _decode(self, state: Tensor) -> Tensor:
        """(bands, frames, batch, width) to (frames, batch, bins, bin width)."""
        zones = state.permute(1, 2, 0, 3).split([count for count, _ in _ZONES], dim=2)
        bins = [
            decoder(zone.contiguous()).flatten(2)
            for decoder, zone in zip(self.decoders, zones, strict=True)
        ]
        return torch.cat(bins, dim=2).reshape(-1, state.shape[2], N_BINS, _BIN_WIDTH)


class _Block(nn.Module):
    """Along time in each band, and then along frequency in each frame."""

    def __init__(self) -> None:
        super().__init__()
        self.time, self.frequency = _Recurrence(_TIME_UNITS), _Recurrence(_FREQUENCY_UNITS)

    def forward(self, state: Tensor) -> Tensor:
        state = self.time(state.transpose(0, 1).contiguous())
        return self.frequency(state.transpose(0, 1).contiguous())


class _Recurrence(nn.Module):
    """A residual LSTM that runs both ways along the first of four axes."""

    def __init__(self, units: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(_WIDTH)
        self.lstm = nn.LSTM(_WIDTH, units, bidirectional=True)
        self.projection = nn.Linear(2 * units, _WIDTH)

    def forward(self, state: Tensor) -> Tensor:
        hidden, _ = self.lstm(self.norm(state).flatten(1, 2))
        return state + self.projection(hidden).reshape(state.shape)
