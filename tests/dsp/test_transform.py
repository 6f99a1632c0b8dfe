import numpy as np
import pytest

from dansf_audio.dsp import transform


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("shape", [(512,), (2, 3, 1440)])
def test_both_ways_equal_numpy(monkeypatch, shape, direct):
    if not direct:
        monkeypatch.setattr(transform, "_direct", None)
    samples = np.random.default_rng(0).standard_normal(shape, np.float32)
    spectra = transform.rfft(samples)
    assert spectra.dtype == np.complex64
    np.testing.assert_allclose(spectra, np.fft.rfft(samples), atol=1e-4)
    np.testing.assert_allclose(transform.irfft(spectra), samples, atol=1e-5, strict=True)
