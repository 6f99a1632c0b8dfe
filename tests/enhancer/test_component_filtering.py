import numpy as np
import pytest
from scipy.signal import fftconvolve

from dansf_audio import (
    Audiogram,
    Enhancer,
    Settings,
    StudioEnhancer,
    UserError,
    filter_parts,
    impulse_responses,
)
from dansf_audio.reports.metrics import si_sdr_db

NODES = [[0, 1], [2], [4]]
LOSS = {500: 20, 2000: 40}


@pytest.fixture
def parts(plane_waves):
    """Bursts from the front, and steady noise that the five channels partly share."""
    places = [(0.03 * k, 0.01 * k**2, 0) for k in range(5)]
    noise = np.random.default_rng(1).normal(0, 0.02, (24_000, 6)).astype(np.float32)
    return [plane_waves([(0, 0.2, 2)], places, seconds=1.5), noise[:, 1:] / 3 + noise[:, :1]]


@pytest.mark.parametrize("kind", [Enhancer, StudioEnhancer])
def test_the_filtered_parts_add_up_to_the_output_of_a_new_stream(parts, kind):
    enhancer = kind(16_000, NODES, Settings(mask="classic"))
    enhancer.process(parts[1])
    speech, noise = filter_parts(enhancer, parts)
    if kind is StudioEnhancer:
        enhancer.reset()
    output = np.concatenate([enhancer.process(sum(parts)), enhancer.flush()])
    assert si_sdr_db((speech + noise).ravel(), output.ravel()) > 35
    assert noise[:, 0].std() < 0.5 * parts[1][:, 0].std()


@pytest.mark.parametrize("keys", [{}, {"lookahead_ms": 5}, {"outputs": "broadcast"}])
def test_without_the_output_gain_the_parts_are_those_of_a_run_that_has_none(parts, keys):
    gained, linear = (
        Enhancer(16_000, NODES, Settings(mask="classic", max_attenuation_db=limit, **keys))
        for limit in (20, 0)
    )
    found = filter_parts(gained, parts, output_gain=False)
    np.testing.assert_allclose(found, filter_parts(linear, parts), atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "audiogram", "least_db"),
    [
        ({"dereverb": False, "topology": "line"}, None, 40),
        ({"dereverb": False, "lookahead_ms": 5}, Audiogram(LOSS, LOSS), 40),
        ({}, None, 30),  # the prediction of reverberation works in frames, and so varies a little
    ],
)
def test_the_responses_do_what_the_present_filters_do(parts, keys, audiogram, least_db):
    enhancer = Enhancer(16_000, NODES, Settings(mask="classic", **keys), audiogram=audiogram)
    enhancer.process(sum(parts))
    responses = impulse_responses(enhancer)
    probe = np.diff(np.random.default_rng(2).normal(0, 0.01, (24_001, 5)), axis=0)  # with no DC
    expected = enhancer.filter(probe)[12_000:]
    found = fftconvolve(probe[:, :, None], responses, axes=0).sum(axis=1)[12_000:24_000]
    assert 20 * np.log10(expected.std() / (found - expected).std()) > least_db
    assert responses[:, [2, 4], 0].any(axis=0).all() and not responses[:, 3].any()


def test_until_it_hears_sound_the_spatial_filter_passes_each_reference_with_no_delay():
    settings = Settings(mask="classic", keep_noise=1)  # so that the gain is the fitting's alone
    enhancer = Enhancer(8000, NODES, settings, audiogram=Audiogram(LOSS, LOSS))
    enhancer.process(np.zeros((1000, 5)))
    assert impulse_responses(enhancer)[enhancer.lookahead, 0, 0] > 2
    responses = impulse_responses(enhancer, output_gain=False)
    np.testing.assert_allclose(responses[enhancer.lookahead], np.eye(5)[:, ::2], atol=0.01)


def test_reading_the_responses_leaves_the_stream_as_it_was(parts):
    outputs = []
    for reads in (False, True):
        enhancer = Enhancer(16_000, NODES, Settings(mask="classic"))
        enhancer.process(sum(parts)[:8000])
        if reads:
            impulse_responses(enhancer, output_gain=False)
        outputs.append(enhancer.process(sum(parts)[8000:12_000]))
    np.testing.assert_array_equal(*outputs)


def test_lost_messages_reach_the_parts_and_not_the_responses(parts):
    settings = Settings(mask="classic", lookahead_ms=5, link_loss=0.3, link_delay_ms=1)
    enhancer = Enhancer(16_000, NODES, settings)
    output = np.concatenate([enhancer.process(sum(parts)), enhancer.flush()])
    assert si_sdr_db(sum(filter_parts(enhancer, parts)).ravel(), output.ravel()) > 35
    responses = impulse_responses(enhancer)
    enhancer._plan.impairment = enhancer._plan.impairment._replace(seed=1)
    np.testing.assert_array_equal(impulse_responses(enhancer), responses)
    assert responses[:, 2, 0].any()


def test_wrong_arguments_are_refused(parts):
    for wrong in [], [parts[0], parts[1][1:]]:
        with pytest.raises(UserError, match="all of one shape"):
            filter_parts(Enhancer(16_000, NODES), wrong)
    with pytest.raises(UserError, match="use an Enhancer"):
        impulse_responses(StudioEnhancer(16_000, NODES))
