"""How far the post-filter's output is from the wanted speech, which has a mean power of one."""

import numpy as np
import torch
from torch import Tensor

from training.loss import envelope_mismatch, third_octaves
from training.shaping import RATE
from training.studio.batches import FRAMING, Batch

TERM_WEIGHTS = {"error_db": 0.04, "loudness_db": 0.12, "envelope": 1.0}

_FRAME_LENGTHS = (256, 512, 1024)
_LOUDNESS_EXPONENT = 0.15  # of the power
_PHASE_SHARE = 0.25
# With lower floors, clean and silent excerpts would count for more than all the others.
_LEAST_ERROR, _LEAST_DISTURBANCE, _INAUDIBLE = 0.003, 0.002, 2e-7
_SPEAKING_POWER = 1e-3
_WINDOW = torch.from_numpy(FRAMING.window)
_THIRDS = torch.from_numpy(third_octaves(np.fft.rfftfreq(FRAMING.length, 1 / RATE))).float()


def output(batch: Batch, gain: Tensor, weights: Tensor) -> Tensor:
    """(batch, samples): what `PostFilter` makes of the network's outputs, with gradients."""
    (tap_real, tap_imag), (real, imag) = batch.taps.chunk(2), weights.chunk(2)
    spectra = torch.complex(
        gain * (batch.first.real + (real * tap_real - imag * tap_imag).sum(0)),
        gain * (batch.first.imag + (real * tap_imag + imag * tap_real).sum(0)),
    )
    frames = torch.fft.irfft(spectra, FRAMING.length, norm="forward") * _WINDOW
    rising, falling = frames.transpose(0, 1).chunk(2, dim=2)
    return (falling[:, :-1] + rising[:, 1:]).flatten(1)


def loss_terms(heard: Tensor, wanted: Tensor) -> dict[str, Tensor]:
    """The error's energy, the error in compressed spectra, and one minus ESTOI.

    heard, wanted: (batch, samples)
    """
    disturbance = 0
    for length in _FRAME_LENGTHS:
        (real, imag), (wanted_real, wanted_imag) = _spectra(heard, length), _spectra(wanted, length)
        power = real * real + imag * imag
        wanted_power = wanted_real * wanted_real + wanted_imag * wanted_imag
        loudness, scale = _compressed(power)
        wanted_loudness, wanted_scale = _compressed(wanted_power)
        in_loudness = (loudness - wanted_loudness).square()
        in_both = (real * scale - wanted_real * wanted_scale).square()
        in_both = in_both + (imag * scale - wanted_imag * wanted_scale).square()
        disturbance += torch.lerp(in_loudness.mean((1, 2)), in_both.mean((1, 2)), _PHASE_SHARE)
        if length == FRAMING.length:
            envelope = envelope_mismatch(
                (power @ _THIRDS).transpose(0, 1),
                (wanted_power @ _THIRDS).transpose(0, 1),
                wanted_power.mean(2).T > _SPEAKING_POWER,
                FRAMING.hop / RATE,
            )
    error = (heard - wanted).square().mean(1)
    disturbance = disturbance / len(_FRAME_LENGTHS)
    return {
        "error_db": 10 * torch.log10(error + _LEAST_ERROR).mean(),
        "loudness_db": 10 * torch.log10(disturbance + _LEAST_DISTURBANCE).mean(),
        "envelope": envelope,
    }


def total(terms: dict[str, Tensor]) -> Tensor:
    return sum(TERM_WEIGHTS[name] * term for name, term in terms.items())


def _spectra(samples: Tensor, length: int) -> tuple[Tensor, Tensor]:
    """Real and imaginary parts, (batch, frames, bins), with the mean power of the samples."""
    window = torch.hann_window(length)
    spectra = torch.fft.rfft(samples.unfold(1, length, length // 2) * (window / window.norm()))
    return torch.view_as_real(spectra).movedim(-1, 0).contiguous().unbind()


def _compressed(power: Tensor) -> tuple[Tensor, Tensor]:
    """The loudness, and the factor that gives a spectrum that amplitude."""
    audible = power + _INAUDIBLE
    loudness = torch.exp(_LOUDNESS_EXPONENT * torch.log(audible))
    return loudness, loudness * torch.rsqrt(audible)
