import numpy as np
import pytest
import soxr

from dansf_audio import Layout, UserError
from dansf_audio.evaluation.reference import fit_reference
from dansf_audio.reports.metrics import si_sdr_db

LAYOUT = Layout([[1, 0], [2, 3]])


def fit(reference, mixture, rate=16_000):
    warnings = []
    return fit_reference(reference, rate, mixture, 16_000, LAYOUT, warnings.append), warnings


@pytest.fixture
def images(speech):
    return np.stack([np.pad(speech, (7 * k, 0))[: len(speech)] for k in range(4)], axis=1)


@pytest.mark.parametrize("columns", [[1, 2], [0, 1, 2, 3]], ids=["per node", "per microphone"])
def test_an_aligned_reference_is_taken_as_it_is(images, noise, columns):
    target, warnings = fit(images[:, columns], images + noise)
    np.testing.assert_allclose(target, images[:, [1, 2]], atol=1e-6)
    assert not warnings


def test_one_channel_at_another_rate_and_time_is_fitted_to_each_node(speech, images, noise):
    reference = soxr.resample(np.pad(speech, (8000, 0)), 16_000, 44_100)[:, None]
    target, warnings = fit(reference, images + noise, 44_100)
    assert min(si_sdr_db(target[:, k], images[:, k + 1]) for k in range(2)) > 30
    assert any("moved by -499.6 ms to match node1" in line for line in warnings)


def test_a_reference_of_another_take_gets_a_warning(images, noise):
    assert "not found in the sound of node1" in fit(images[:, :2], noise)[1][0]


def test_unusable_references_are_refused(images):
    with pytest.raises(UserError, match="has 3 channels"):
        fit(images[:, :3], images)
    with pytest.raises(UserError, match="silent"):
        fit(0 * images, images)
