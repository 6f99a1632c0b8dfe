"""How far the output that the network's gains would give is from the wanted speech."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from dansf_audio.dsp.fir_design import GainDesign
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.plan import Plan
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings
from training.examples import LOW_DELAY_MS
from training.shaping import RATE

TERM_WEIGHTS = {"error_db": 0.035, "loudness_db": 0.1, "envelope": 1.0, "presence": 0.7}

_GAIN_FLOOR = 0.01
_LOUDNESS_POWER = 0.18
_PHASE_SHARE = 0.5
# Where speech has a power of 1. With lower floors, silent stretches would count for so much that
# the network would learn to drop the first word after a pause.
_LEAST_ERROR, _LEAST_DISTURBANCE, _INAUDIBLE = 0.015, 0.006, 2e-6
_SEGMENT_S = 0.384  # as in ESTOI (Jensen and Taal, 2016), and so are the third octaves


class Loss:
    """For one of the two delays. Tensors start with the axes (frames, batch)."""

    def __init__(self, low_delay: bool) -> None:
        settings = Settings(lookahead_ms=LOW_DELAY_MS) if low_delay else Settings()
        plan = Plan(RATE, Layout([[0], [1]]), settings)
        framing = plan.framing
        self._hop_s = framing.hop / RATE
        self._widths = torch.from_numpy(framing.bands[:, : framing.length // 2].mean(axis=1))
        thirds = third_octaves(framing.frequencies)
        self._thirds = torch.from_numpy((framing.bands @ thirds).astype(np.float32))

        # The audio path's filter has a phase, and less detail than the bands: learn through both.
        design = GainDesign(framing, plan.gain_lookahead)
        span, phase = design._span, design._phase
        self._phase = None if phase is None else torch.from_numpy(phase @ framing.pooling)
        window = np.zeros(framing.length, np.float32)
        window[span.lags] = span.taper
        cut = framing.spectra(
            framing.frames(np.concatenate([framing.bands, 1j * framing.bands])) * window
        )
        parts = np.concatenate([cut.real @ framing.pooling, -cut.imag @ framing.pooling], axis=1)
        self._cut = torch.from_numpy(np.where(np.abs(parts) > 1e-5, parts, 0).astype(np.float32))

    def __call__(self, logits: Tensor, presence: Tensor, geometry: Tensor) -> dict[str, Tensor]:
        """logits: (outputs, frames, batch, bands); geometry: (9, frames, batch, bands)."""
        s, a_re, a_im, b, c_re, c_im, d_re, d_im, e = geometry
        presence_logit, gain_logit, restore_logit = logits.unbind()
        gain = torch.sqrt(torch.sigmoid(gain_logit).square() + _GAIN_FLOOR**2)
        g_re, g_im = self._response(gain)
        h_re, h_im = self._response(gain * (torch.sigmoid(restore_logit) + 1e-3))
        along = g_re * a_re - g_im * a_im + h_re * c_re - h_im * c_im
        across = (
            (g_re * a_im + g_im * a_re + h_re * c_im + h_im * c_re).square()
            + (g_re * b + h_re * d_re - h_im * d_im).square()
            + (g_im * b + h_re * d_im + h_im * d_re).square()
            + (h_re.square() + h_im.square()) * e.square()
        )
        heard, wanted = along.square() + across, s.square()
        error = ((along - s).square() + across).mean(0) @ self._widths
        disturbance = _disturbance(heard, wanted, along)
        speaking = wanted @ self._widths > 1e-3

        # Loud frames dominate the covariances, so their presence matters more.
        mixture = (a_re + c_re).square() + (a_im + c_im).square() + 1e-8
        mixture += (b + d_re).square() + d_im.square() + e.square()
        emphasis = (mixture / mixture.mean(0)).sqrt_().add_(0.3)
        return {
            "error_db": 10 * torch.log10(error + _LEAST_ERROR).mean(),
            "loudness_db": 10 * torch.log10(disturbance.mean((0, 2)) + _LEAST_DISTURBANCE).mean(),
            "envelope": envelope_mismatch(
                heard @ self._thirds, wanted @ self._thirds, speaking, self._hop_s
            ),
            "presence": binary_cross_entropy_with_logits(presence_logit, presence, emphasis),
        }

    def _response(self, gain: Tensor) -> tuple[Tensor, ...]:
        """The real and imaginary parts of what the audio path makes of these gains."""
        if self._phase is None:
            return (gain @ self._cut[:N_BANDS]).split(N_BANDS, -1)
        phase = gain.log() @ self._phase
        return (torch.cat([gain * phase.cos(), gain * phase.sin()], -1) @ self._cut).split(
            N_BANDS, -1
        )


def third_octaves(frequencies: np.ndarray) -> np.ndarray:
    """(bins, 15): whether a bin lies in each of ESTOI's bands."""
    edges = 150 * 2 ** ((np.arange(16) - 0.5) / 3)
    return np.digitize(frequencies, edges)[:, None] == np.arange(1, 16)


def envelope_mismatch(heard: Tensor, wanted: Tensor, speaking: Tensor, hop_s: float) -> Tensor:
    """One minus ESTOI, over the frames that hold speech.

    heard, wanted: (frames, batch, third octaves) powers; speaking: (frames, batch)
    """
    length = round(_SEGMENT_S / hop_s)

    def segments(values: Tensor) -> Tensor:
        return values.unfold(0, length, length // 3)

    active = segments(speaking.float())[:, :, None]
    count = active.sum(-1, keepdim=True) + 1e-3

    def normalised(power: Tensor) -> Tensor:
        rows = segments(torch.sqrt(power + 1e-9))
        rows = (rows - (rows * active).sum(-1, keepdim=True) / count) * active
        rows = rows * torch.rsqrt(rows.square().sum(-1, keepdim=True) + 1e-7)
        columns = rows - rows.mean(-2, keepdim=True)
        return columns * torch.rsqrt(columns.square().sum(-2, keepdim=True) + 1e-3)

    enough = count > length / 2
    agreement = (normalised(heard) * normalised(wanted) * enough).sum()
    return 1 - agreement / ((count * enough).sum() + 1)


def _disturbance(heard: Tensor, wanted: Tensor, along: Tensor) -> Tensor:
    """The squared error in loudness, and a share of the error in phase at that loudness.

    By loudness alone, noise could stand in for speech that it masks, which sounds hoarse.
    heard, wanted: powers; along: the part of the heard amplitude that is the wanted speech
    """
    levels, silence = (_loudness(heard), _loudness(wanted)), _INAUDIBLE**_LOUDNESS_POWER
    unlike = 1 - along * torch.rsqrt(heard + 1e-9)
    in_phase = 2 * (levels[0] - silence) * (levels[1] - silence) * unlike
    return (levels[0] - levels[1]).square() + _PHASE_SHARE * in_phase


def _loudness(power: Tensor) -> Tensor:
    return torch.exp(_LOUDNESS_POWER * torch.log(power + _INAUDIBLE))
