import numpy as np
import pytest

from dansf_audio.dsp.fourier import Fourier


@pytest.mark.parametrize("length", [256, 360, 512, 1024, 1536])
def test_both_transforms_equal_numpys(literal, length):
    fourier, frames = Fourier(length), literal.rng.standard_normal((2, 3, length), np.float32)
    spectra, count = fourier.spectra(frames), length // 2 + 1
    assert literal.error(spectra[..., :count], np.fft.rfft(frames)) < 1e-6
    assert not spectra[..., count:].any()
    spectra = literal.normal(3, fourier.n_bins)
    assert literal.error(fourier.frames(spectra), np.fft.irfft(spectra, length)) < 1e-6
