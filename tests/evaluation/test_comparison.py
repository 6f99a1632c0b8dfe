import numpy as np
import pytest

from dansf_audio import Enhancer, Layout, Settings
from dansf_audio.evaluation.comparison import (
    Recording,
    Version,
    gain_over_time,
    linearity_warnings,
    node_figures,
    process,
    unprocessed,
)
from dansf_audio.simulation.parts import Part, Role

LAYOUT = Layout([[0, 1], [2, 3]])


@pytest.fixture
def recording(speech, noise):
    clean = np.stack([np.roll(speech, k) for k in range(4)], axis=1)
    parts = [Part(clean, [Role.SPEECH] * 4), Part(noise, [Role.NOISE] * 4)]
    return Recording(16_000, LAYOUT, clean + noise, clean[:, ::2], parts)


def test_the_parts_add_up_to_the_output_and_do_not_change_it(recording):
    settings = Settings(mask="classic")
    version, enhancer = process(recording, settings), Enhancer(16_000, LAYOUT, settings)
    blind = np.concatenate([enhancer.process(recording.mixture), enhancer.flush()])
    np.testing.assert_allclose(version.output, blind, atol=1e-6)
    assert np.std(version.wanted + version.unwanted - blind) < 0.01 * blind.std()
    assert version.traffic == enhancer.traffic()
    assert linearity_warnings([version]) == []
    limited = Version("local", version.output / 2, version.parts)
    assert "miss the local output by" in linearity_warnings([version, limited])[0]


def test_a_tenth_of_the_noise_is_20_db_at_all_times(recording):
    before = unprocessed(recording)
    quieter = before.unwanted / 10
    after = Version("dansf", before.wanted + quieter, {**before.parts, Role.NOISE: quieter})
    assert node_figures(recording, before, after, 1)["snr_gain_db"] == pytest.approx(20)
    np.testing.assert_allclose(gain_over_time(recording, before, after, 1), [20] * 9, atol=1e-4)


def test_the_spatial_share_is_the_whole_gain_of_a_run_with_no_output_gain(recording):
    before = unprocessed(recording)
    whole, linear = (
        node_figures(recording, before, process(recording, settings, with_spatial=True), 0)
        for settings in (Settings(mask="classic", max_attenuation_db=limit) for limit in (20, 0))
    )
    for key in ("snr_gain_db", "si_sdr_db", "estoi"):
        assert whole[f"spatial_{key}"] == pytest.approx(linear[key], abs=0.005)
    assert whole["snr_gain_db"] > whole["spatial_snr_gain_db"] + 1 > 4


def test_own_voice_alarms_and_echo_are_measured_apart_from_the_noise(recording, noise):
    last_second = (np.arange(len(noise)) >= 32_000)[:, None]
    added = {
        Role.OWN_VOICE: 5 * np.roll(noise, 1000, 0) * last_second,
        Role.ALARM: np.roll(noise, 2000, 0) * last_second,
        Role.ECHO: np.roll(noise, 3000, 0),
    }
    parts = [*recording.parts, *(Part(sound, [role] * 4) for role, sound in added.items())]
    mixture = sum(part.samples for part in parts)
    recording = Recording(16_000, LAYOUT, mixture, recording.target, parts)
    before = unprocessed(recording)
    gains = {Role.SPEECH: 1, Role.NOISE: 0, Role.ECHO: 0.01, Role.OWN_VOICE: 0.1, Role.ALARM: 1}
    filtered = {role: gain * before.parts[role] for role, gain in gains.items()}
    figures = node_figures(recording, before, Version("dansf", sum(filtered.values()), filtered), 0)
    changes = [figures[f"{name}_change_db"] for name in ("echo", "own_voice", "alarm")]
    assert changes == pytest.approx([-40, -20, 0], abs=1e-3)
    # The noise was as loud as the echo, and neither the wearer nor the alarm counts as an error.
    assert figures["snr_gain_db"] == pytest.approx(43, abs=0.1)
    assert figures["si_sdr_db"] == pytest.approx(40, abs=2)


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
