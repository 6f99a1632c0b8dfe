import numpy as np
import pytest
from scipy.fft import rfft

from dansf_audio.dsp.fir_design import GainDesign, SpatialDesign
from dansf_audio.dsp.framing import N_BANDS, Framing


def test_the_causal_design_is_the_weighted_least_squares_filter(literal):
    rng, framing = literal.rng, Framing(8000, low_delay=True)
    bins = framing.length // 2 + 1
    responses = framing.spectra(np.pad(rng.standard_normal((2, 6, 6)), [(0, 0), (0, 0), (0, 250)]))
    matrix = np.einsum("isf,jsf->fij", responses, responses.conj())
    matrix[:bins] /= np.einsum("fii->f", matrix[:bins]).real[:, None, None]
    wanted = framing.spectra(
        np.roll(rng.standard_normal((1, 2, 256)) * (np.arange(256) < 60), -30, 2)
    )
    design = SpatialDesign(framing, 8, 0, np.arange(2), np.zeros_like(wanted))
    for _ in range(60):
        design.follow(wanted, lambda: literal.tiled(matrix), np.ones(2, bool))

    lags = np.arange(9 - design.taps.values.shape[2], 9)
    transform = np.exp(-2j * np.pi * np.outer(np.arange(bins), lags) / framing.length)
    ends_once = np.sqrt(np.r_[0.5, np.ones(bins - 2), 0.5])[:, None, None]
    root = ends_once * np.linalg.cholesky(matrix[:bins]).conj().swapaxes(1, 2)
    system = np.einsum("fri,ft->frit", root, transform).reshape(2 * bins, -1)
    goal = np.einsum("fri,if->fr", root, wanted[0, :, :bins]).ravel()
    best = np.linalg.lstsq(np.vstack([system.real, system.imag]), np.r_[goal.real, goal.imag])[0]
    assert np.linalg.norm(design.taps.values.ravel() - best) < 0.03 * np.linalg.norm(best)


@pytest.mark.parametrize(("low_delay", "lookahead", "db"), [(False, 256, 1), (True, 24, 3)])
def test_the_gain_filter_follows_a_gain_that_swings_20_db(low_delay, lookahead, db):
    framing = Framing(16_000, low_delay)
    bands = 10 ** (np.sin(np.arange(N_BANDS) / 6 + np.arange(2)[:, None]) / 2 - 0.5)
    taps = GainDesign(framing, lookahead).taps(bands.astype(np.float32), None)
    ratio = np.abs(rfft(taps.values[0], framing.length)) / (bands @ framing.bands)[:, :257]
    assert np.abs(20 * np.log10(ratio)).max() < db
