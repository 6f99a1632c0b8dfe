"""Real Fourier transforms of the last axis, for the hot path.

On a few short rows, `scipy.fft` spends as long on choosing a backend as on the transform. So this
calls its compiled part directly, in the releases of SciPy that have it in this place.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

try:
    from scipy.fft._pocketfft import pypocketfft as _direct
except ImportError:
    _direct = None

_UNSCALED, _OVER_LENGTH = 0, 2


def rfft(samples: NDArray[np.float32]) -> NDArray[np.complex64]:
    if _direct is None:
        return scipy.fft.rfft(samples)
    return _direct.r2c(samples, (samples.ndim - 1,), True, _UNSCALED, None, 1)


def irfft(spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
    """To an even number of samples."""
    if _direct is None:
        return scipy.fft.irfft(spectra)
    length = 2 * (spectra.shape[-1] - 1)
    return _direct.c2r(spectra, (spectra.ndim - 1,), length, False, _OVER_LENGTH, None, 1)
