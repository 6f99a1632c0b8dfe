"""Loudspeakers, wearers' voices and alarms, and what each is to a node."""

import numpy as np
import pytest
from scipy.signal import correlate, periodogram

from dansf_audio import Layout, UserError
from dansf_audio.simulation.own_voice import near_field_response
from dansf_audio.simulation.parts import Role
from dansf_audio.simulation.receivers import SphereHead
from dansf_audio.simulation.responses import LEAD_S
from dansf_audio.simulation.scene import simulate

LOUDSPEAKER = {"position": [4, 4.715, 1.5]}  # 5 ms from the microphone
MICROPHONE = {"listeners": [], "devices": [{"position": [4, 3, 1.5], "microphones": 1}]}


def level_db(signal):
    return 20 * np.log10(signal.std(axis=0))


def test_a_loudspeaker_gives_a_playback_channel_and_an_echo_that_nobody_wants(make_room, hiss):
    loudspeaker = {**LOUDSPEAKER, "audio": hiss, "delay_ms": 100}
    scene, quiet = (simulate(make_room(**MICROPHONE, loudspeakers=x)) for x in ([loudspeaker], []))
    assert (scene.layout.playback, scene.mixture.shape[1]) == ((1,), 2)
    echo, playback = scene.at_references[Role.ECHO][:, 0], scene.mixture[:, 1]
    lag = correlate(echo, playback).argmax() - len(playback) + 1
    assert lag == round(16_000 * (0.1 + 0.005 + LEAD_S))
    assert np.abs(playback).max() == pytest.approx(0.5)
    assert np.corrcoef(scene.target.T, quiet.target.T)[0, 1] == pytest.approx(1)
    assert scene.snr_db(0) < 10


def test_the_playback_is_on_the_first_clock_and_is_no_microphone(make_room, hiss):
    devices = [{**MICROPHONE["devices"][0], "start_s": 0.3}]
    loudspeakers = [{**LOUDSPEAKER, "audio": hiss}]
    scene = simulate(make_room(listeners=[], devices=devices, loudspeakers=loudspeakers))
    echo, playback = scene.at_references[Role.ECHO][:, 0], scene.mixture[:, 1]
    assert correlate(echo, playback).argmax() - len(playback) + 1 == 144
    assert scene.with_nodes(Layout([[0]])).layout.playback == (1,)
    assert scene.with_playback(()).layout.playback == ()
    with pytest.raises(UserError, match="both a microphone and the playback"):
        scene.with_nodes(Layout([[1]]))


def test_the_near_field_becomes_a_plane_wave_far_away():
    head, direction = SphereHead(2), np.array([0.6, 0.8, 0.0])
    distance = 256 * 343 / 16_000 * 20  # whole turns of the response, which is circular
    near = near_field_response(head.positions, distance * direction, 16_000)
    spectra = distance * np.fft.rfft(np.roll(near, -64, axis=1))
    plane = head.spectra(direction, 16_000, 256)
    np.testing.assert_allclose(spectra[:, 1:96], plane[:, 1:96], rtol=0.03)  # its table is coarse


@pytest.mark.parametrize("turns", [[], [[0.5, 90]]])
def test_own_voice_is_loud_alike_at_both_ears_and_speech_to_others(make_room, turns):
    listeners = [
        {"name": "pat", "position": [4, 3, 1.5], "microphones": 1, "turns": turns},
        {"name": "sam", "position": [5.1, 3, 1.5], "microphones": 1, "facing_deg": 180},
    ]
    scene = simulate(make_room(listeners=listeners, talkers=[{"wearer": "pat"}]))
    own, speech = scene.at_references[Role.OWN_VOICE], scene.target
    np.testing.assert_allclose(own[:, 0], own[:, 1], atol=1e-3)
    assert not own[:, 2:].any() and not speech[:, :2].any()
    assert 12 < level_db(own[:, 0]) - level_db(speech[:, 2]) < 18


def test_the_snr_is_that_of_the_partner_whoever_else_sounds(make_room):
    talkers = [{"position": [5.5, 3, 1.5]}, {"wearer": "listener"}]
    alarms = [{"position": [1, 1, 1], "level_db": 20}]
    scene = simulate(make_room(rt60_s=0.2, talkers=talkers, noises=[{}], alarms=alarms, snr_db=7))
    assert scene.snr_db(0) == pytest.approx(7, abs=0.01)
    np.testing.assert_allclose(sum(part.samples for part in scene.parts), scene.mixture, atol=1e-6)


@pytest.mark.parametrize(
    ("audio", "low", "high"), [("smoke-alarm", 3090, 3110), ("siren", 590, 700)]
)
def test_an_alarm_sounds_at_its_pitch_and_its_time(make_room, audio, low, high):
    alarms = [{"position": [3, 3, 1.5], "audio": audio, "plays": [[0.5, 0.9]]}]
    alarm = simulate(make_room(**MICROPHONE, alarms=alarms)).at_references[Role.ALARM][:, 0]
    frequencies, power = periodogram(alarm, 16_000)
    assert low < frequencies[power.argmax()] < high
    assert np.abs(alarm[:8000]).max() < 1e-4 * np.abs(alarm).max()
