from itertools import islice

import numpy as np
import pytest

from dansf_audio.fusion.experiment import Experiment, sample_covariances


def test_the_papers_network_converges_fastest_when_fully_connected():
    experiment = Experiment(runs=9, graphs=3, iterations=100)
    full, random, line = (
        np.median(experiment.errors(topology)[:, -1], axis=0).mean()
        for topology in ("full", "random", "line")
    )
    assert full < 1e-8 < random < line < 0.1


def test_a_run_does_not_depend_on_its_batch():
    few, many = (Experiment(nodes=4, runs=n, iterations=5).errors("line") for n in (2, 5))
    assert np.allclose(few, many[:2])


def test_the_error_on_blocks_falls_as_they_grow():
    short, long = (
        np.median(Experiment(3, 3, 2, runs=20, iterations=30, block=n).errors("full")[:, 20:])
        for n in (1000, 100_000)
    )
    assert short / long == pytest.approx(100, rel=0.3)


@pytest.mark.parametrize("n_samples", [2, 10])
def test_drawn_covariances_have_the_mean_and_variance_of_measured_ones(n_samples):
    true = np.array([[2.0, 1, 0], [1, 3, -1], [0, -1, 1]])
    draws = sample_covariances(np.tile(true, (4000, 1, 1)), n_samples, np.random.default_rng(0))
    drawn = np.concatenate(list(islice(draws, 10)))
    variance = (true**2 + np.outer(true.diagonal(), true.diagonal())) / n_samples
    assert np.allclose(drawn.mean(axis=0), true, atol=0.05)
    assert np.allclose(drawn.var(axis=0), variance, rtol=0.07)
