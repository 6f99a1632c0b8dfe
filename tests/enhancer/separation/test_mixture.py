import numpy as np

from dansf_audio.enhancer.separation.mixture import _fit_classes, _outer_products, fit_mixture


def complex_normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


def test_the_real_form_equals_the_plain_equations():
    rng = np.random.default_rng(0)
    spectra, weights = complex_normal(rng, 50, 3, 1), rng.random((1, 1, 50), np.float32)
    vectors = spectra[:, :, 0] / np.sqrt(np.mean(abs(spectra[:, :, 0]) ** 2, axis=0))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    matrix = np.einsum("t,ti,tk->ik", weights[0, 0], vectors, vectors.conj()) / weights.sum()
    forms = np.einsum("ti,ik,tk->t", vectors.conj(), np.linalg.inv(matrix), vectors).real

    products = _outer_products(spectra)
    inverses, log_determinants = _fit_classes(products, weights, 3)
    np.testing.assert_allclose((inverses @ products)[0, 0], forms, rtol=1e-3)
    np.testing.assert_allclose(log_determinants, np.linalg.slogdet(matrix)[1], rtol=1e-3)


def test_bins_go_to_their_source_where_two_overlap():
    rng = np.random.default_rng(1)
    owners = np.concatenate([np.zeros((40, 24)), rng.random((40, 24)) < 0.5, np.ones((40, 24))])
    responses = complex_normal(rng, 2, 4, 24)
    spectra = np.where(owners[:, None], responses[1], responses[0]) * complex_normal(
        rng, 120, 1, 24
    )
    activity = np.stack([np.arange(120) < 60, np.arange(120) >= 60], axis=1).astype(np.float32)
    shares = fit_mixture(spectra + 0.02 * complex_normal(rng, 120, 4, 24), activity)
    assert np.mean(shares.argmax(axis=1).T[40:80] == owners[40:80]) > 0.9
