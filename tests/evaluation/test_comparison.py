import numpy as np
import pytest

from dansf_audio import Enhancer, Layout, Settings
from dansf_audio.evaluation.comparison import (
    Recording,
    Version,
    gain_over_time,
    node_figures,
    process,
    unprocessed,
)

LAYOUT = Layout([[0, 1], [2, 3]])


@pytest.fixture
def recording(speech, noise):
    clean = np.stack([np.roll(speech, k) for k in range(4)], axis=1)
    return Recording(
        16_000,
        LAYOUT,
        clean + noise,
        clean[:, ::2],
        [clean, noise],
        lambda components: components[0],
    )


def test_the_parts_add_up_to_the_output_and_do_not_change_it(recording):
    settings = Settings(mask="classic")
    version, enhancer = process(recording, settings), Enhancer(16_000, LAYOUT, settings)
    blind = np.concatenate([enhancer.process(recording.mixture), enhancer.flush()])
    np.testing.assert_allclose(version.output, blind, atol=1e-6)
    assert np.std(version.wanted + version.unwanted - blind) < 0.01 * blind.std()
    assert version.traffic == enhancer.traffic()


def test_a_tenth_of_the_noise_is_20_db_at_all_times(recording):
    before = unprocessed(recording)
    quieter = before.unwanted / 10
    after = Version("dansf", before.wanted + quieter, before.wanted, quieter)
    assert node_figures(recording, before, after, 1)["snr_gain_db"] == pytest.approx(20)
    np.testing.assert_allclose(gain_over_time(recording, before, after, 1), [20] * 9, atol=1e-4)


def test_a_pause_has_no_gain_to_measure(recording):
    target = recording.target * (np.arange(len(recording.target)) < 24_000)[:, None]
    paused = Recording(16_000, LAYOUT, recording.mixture, target)
    gains = gain_over_time(paused, unprocessed(paused), unprocessed(paused), 0)
    assert (gains[0], gains[-1]) == (0, None)


def test_with_no_reference_quiet_and_loud_parts_are_measured_apart(noise):
    loud = (np.arange(len(noise)) < 24_000)[:, None]
    recording = Recording(16_000, LAYOUT, noise * np.where(loud, 1, 0.1))
    before = unprocessed(recording)
    after = Version("dansf", before.output * np.where(loud, 1, 0.1))
    expected = {"quiet_change_db": -20, "loud_change_db": 0}
    assert node_figures(recording, before, after, 0) == pytest.approx(expected, abs=1e-4)
