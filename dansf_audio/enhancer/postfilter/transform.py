"""The post-filter's short-time Fourier transform: frames of 32 ms that overlap by half."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from dansf_audio.dsp.framing import Framing

Samples = NDArray[np.float32]
Spectra = NDArray[np.complex64]


def analyse(samples: Samples, framing: Framing) -> Spectra:
    """(..., hops * hop) samples to the (..., hops - 1, bins) frames that lie wholly in them.

    A sound has the same spectrum at every sample rate.
    """
    frames = sliding_window_view(samples, framing.length, axis=-1)[..., :: framing.hop, :]
    return rfft(frames * framing.window, norm="forward")


def synthesise(spectra: Spectra, framing: Framing) -> Samples:
    """The inverse of `analyse`, less the first and the last hop, which only one frame covers."""
    frames = irfft(spectra, framing.length, norm="forward") * framing.window
    hops = frames[..., :-1, framing.hop :] + frames[..., 1:, : framing.hop]
    return hops.reshape(*hops.shape[:-2], -1)
