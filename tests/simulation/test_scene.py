import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from dansf_audio import Layout, UserError
from dansf_audio.evaluation.cues import measure_cues
from dansf_audio.simulation.responses import LEAD_S
from dansf_audio.simulation.scene import simulate

RATE = 16_000


def level_db(upper, lower):
    return 10 * np.log10(np.sum(upper**2) / np.sum(lower**2))


def lag(late, early):
    return correlate(late, early).argmax() - len(early) + 1


@pytest.mark.parametrize("noise", ["white", "pink", "fan", "dishes", "babble", "voice-2"])
@pytest.mark.parametrize("position", [None, [1, 1, 1]])
def test_the_snr_holds_at_the_first_reference_microphone(make_room, noise, position):
    scene = simulate(make_room(snr_db=7, noises=[{"audio": noise, "position": position}]))
    assert level_db(scene.speech[:, 0], scene.noise[:, 0]) == pytest.approx(7, abs=0.01)
    assert scene.mixture.dtype == np.float32
    assert np.abs(scene.mixture).max() <= 0.5001


def test_sensor_noise_has_its_level_and_differs_between_microphones(make_room):
    scene = simulate(make_room(sensor_noise_db=-30))
    assert level_db(scene.noise[:, 0], scene.speech[:, 0]) == pytest.approx(-30, abs=0.2)
    assert abs(np.corrcoef(scene.noise.T)[0, 1]) < 0.05


def test_the_seed_decides_the_scene(make_room):
    first, again, other = (
        simulate(make_room(rt60_s=0.2, noises=[{}], seed=seed)).mixture for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert np.abs(first - other).max() > 0.05


@pytest.mark.parametrize("rate", [8_000, 44_100])
@pytest.mark.parametrize(("facing_deg", "side"), [(-60, 1), (0, 0), (60, -1)])
def test_a_talker_is_earlier_and_louder_at_the_nearer_ear(make_room, hiss, rate, facing_deg, side):
    room = make_room(
        sample_rate=rate,
        listeners=[{"position": [4, 3, 1.5], "facing_deg": facing_deg}],
        talkers=[{"position": [5.5, 3, 1.5], "audio": hiss}],
    )
    cues = measure_cues(simulate(room).target, rate)
    assert cues.itd_us[0] == pytest.approx(560 * side, abs=60)
    assert cues.ild_db[0, -3:].mean() == pytest.approx(9 * side, abs=4 if side else 0.1)


def test_talkers_take_turns_and_the_last_turn_ends_the_scene(make_room, hiss):
    talkers = [
        {"position": [4, 5, 1.5], "audio": hiss, "speaks": [[0, 1]]},
        {"position": [4, 1, 1.5], "audio": hiss, "speaks": [[2, 3]]},
    ]
    cues = measure_cues(simulate(make_room(talkers=talkers, duration_s=None)).target, RATE)
    assert len(cues.energy) == 3
    assert cues.energy[1] < 0.02 * cues.energy[0]
    assert cues.itd_us[0] > 600 > -600 > cues.itd_us[2]


@pytest.mark.parametrize(
    ("listener", "talker"),
    [({}, {"path": [[1, 5, 4, 1.5], [2, 5, 2, 1.5]]}), ({"turns": [[1, 0], [2, 90]]}, {})],
    ids=["a talker walks", "a head turns"],
)
def test_movement_takes_the_sound_from_left_to_right(make_room, hiss, listener, talker):
    room = make_room(
        duration_s=3,
        listeners=[{"position": [4, 3, 1.5], "microphones": 1, **listener}],
        talkers=[{"position": [5, 4, 1.5], "audio": hiss, **talker}],
    )
    itd_us = measure_cues(simulate(room).target, RATE).itd_us
    np.testing.assert_allclose(itd_us[[0, 2]], [450, -450], atol=60)


def test_a_walker_who_has_not_set_off_sounds_like_one_who_stands(make_room):
    standing, waiting = (
        simulate(make_room(rt60_s=0.3, talkers=[{"position": [5, 4, 1.5], "path": path}])).speech
        for path in ([], [[5, 5, 4, 1.5], [6, 5, 2, 1.5]])
    )
    assert level_db(standing - waiting, standing) < -60


def test_a_walker_is_doppler_shifted_without_clicks(make_room, tmp_path):
    soundfile.write(tmp_path / "tone.wav", 0.5 * np.sin(np.pi * np.arange(2 * RATE) / 8), RATE)
    talker = {"position": [7.5, 3, 1.5], "audio": "tone.wav"}
    talker["path"] = [[1, 5.785, 3, 1.5]]  # 1.715 m/s is 0.5% of the speed of sound
    heard = simulate(make_room(talkers=[talker])).target[:, 0]
    spectrum = np.abs(np.fft.rfft(heard * np.hanning(RATE))) ** 2
    assert spectrum.argmax() == 1005
    assert spectrum[990:1020].sum() > 0.9999 * spectrum.sum()


def test_each_node_has_the_talker_that_it_wants_as_its_target(make_room):
    talkers = [
        {"name": "first", "position": [2, 2, 1], "speaks": [[0, 0.5]]},
        {"name": "second", "position": [6, 4, 1], "speaks": [[0.6, 1]]},
    ]
    devices = [
        {"position": [3, 3, 1], "wants": "second"},
        {"position": [4, 3, 1], "wants": "first"},
        {"position": [5, 3, 1]},
    ]
    scene = simulate(make_room(talkers=talkers, listeners=[], devices=devices))
    early, late = scene.target[:9000].std(axis=0), scene.target[9600:].std(axis=0)
    assert early[0] < 1e-3 * late[0]
    assert late[1] < 1e-3 * early[1]
    np.testing.assert_allclose(scene.target[:, 2], scene.speech[:, 4], atol=1e-7)
    assert scene.layout.talkers == ((3, 1, 0), (-1, -1, 0), None)


def test_a_node_can_start_late_and_run_fast(make_room, hiss):
    listener = {"position": [4, 3, 1.5], "start_s": [0, 0.25], "clock_ppm": [0, 500]}
    talker = {"position": [5.5, 3, 1.5], "audio": hiss}
    scene = simulate(make_room(duration_s=9, listeners=[listener], talkers=[talker]))
    left, right = scene.target.T
    assert scene.clocks == [(0, 0), (0.25, 500)]
    assert len(left) == 9 * RATE
    # The late node has missed 4000 samples, and gains 8 a second.
    assert lag(right[:500], left[4000:4500]) == 0
    assert lag(right[8 * RATE :][:500], left[8 * RATE + 4000 :][:500]) == 64


def test_a_users_file_is_resampled_looped_and_cleaned(make_room, tmp_path):
    tone = 0.3 * np.sin(2 * np.pi * 500 * np.arange(22_050) / 44_100)
    tone[100] = np.nan
    soundfile.write(tmp_path / "Stéréo take.WAV", np.c_[tone + 0.4, 0 * tone], 44_100, "FLOAT")
    scene = simulate(make_room(talkers=[{"position": [5, 3, 1], "audio": "Stéréo take.WAV"}]))
    assert np.abs(np.fft.rfft(scene.target[RATE // 2 :, 0], RATE)).argmax() == 500
    assert ["2 channels" in scene.warnings[0], "not numbers" in scene.warnings[1]] == [True, True]


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "no audio file"), (b"words", "speech.wav"), (np.zeros(8000), "empty or silent")],
)
def test_unusable_audio_is_refused(make_room, tmp_path, content, message):
    if isinstance(content, bytes):
        (tmp_path / "speech.wav").write_bytes(content)
    elif content is not None:
        soundfile.write(tmp_path / "speech.wav", content, RATE)
    with pytest.raises(UserError, match=message):
        simulate(make_room(talkers=[{"position": [5, 3, 1], "audio": "speech.wav"}]))


def test_other_nodes_keep_the_talkers_and_ears_of_their_references(make_room):
    listener = {"name": "pat", "position": [4, 3, 1.5], "wants": "talker2"}
    talkers = [{"position": [5, 4, 1.5]}, {"position": [5, 2, 1.5]}]
    scene = simulate(make_room(listeners=[listener], talkers=talkers))
    swapped = scene.with_nodes(Layout([[3], [0, 2]]))
    np.testing.assert_array_equal(swapped.target, scene.target[:, ::-1])
    assert (swapped.layout.listeners, swapped.listener_names) == (((1, 0),), ["pat"])
    assert scene.with_nodes(Layout([[0], [1]])).layout.listeners == ()


def test_nodes_named_left_and_right_are_the_first_listener(make_room):
    scene = simulate(make_room(devices=[{"position": [3, 2, 1]}]))
    named = scene.with_nodes(Layout([[0], [1], [2], [3]], ["a", "b", "Right", "left"]))
    assert named.layout.listeners == ((3, 2), (0, 1))
    assert named.listener_names == ["device1", "listener"]
    assert scene.with_nodes(Layout([[0], [1]], ["right", "left"])).layout.listeners == ((1, 0),)


@pytest.fixture
def click(tmp_path):
    """A talker's keys for one click at 0.5 s. The pair of signs leaves the file with no mean."""
    sound = np.zeros(RATE)
    sound[RATE // 2 : RATE // 2 + 2] = 0.5, -0.5
    soundfile.write(tmp_path / "click.wav", sound, RATE, "FLOAT")
    return {"audio": "click.wav"}


@pytest.mark.parametrize(
    ("talker", "device", "shift"),
    [
        ({"position": [7, 3, 1.5]}, {}, 0),
        ({"position": [3.5, 4, 1.5], "path": [[0.4, 7, 3, 1.5]]}, {}, 0),
        ({"position": [7, 3, 1.5]}, {"start_s": 0.25, "clock_ppm": 1000}, -4000 + 5),
    ],
    ids=["still", "after a walk", "on its own clock"],
)
def test_the_early_target_ends_50_ms_after_each_nodes_direct_sound(
    make_room, click, talker, device, shift
):
    devices = [{"position": [x, 3, 1.5], "microphones": 1, **device} for x in (1, 6)]
    scene = simulate(make_room(rt60_s=0.6, listeners=[], devices=devices, talkers=[talker | click]))
    for early, whole, metres in zip(scene.early_target.T, scene.target.T, (6, 1), strict=True):
        end = round((0.5 + LEAD_S + metres / 343 + 0.05) * RATE) + shift
        assert level_db(early[: end - 16] - whole[: end - 16] + 1e-12, whole) < -45
        assert level_db(early[end + 16 :], whole) < -45
        assert level_db(whole[end - 64 : end - 16], whole) > -35
        assert level_db(whole[end + 16 : end + 64], whole) > -35


def test_the_early_target_of_a_turning_head_that_has_not_turned_is_a_still_ones(make_room):
    still, waiting = (
        simulate(make_room(rt60_s=0.4, listeners=[{"position": [4, 3, 1.5], "turns": turns}]))
        for turns in ([], [[5, 0], [6, 90]])
    )
    assert level_db(still.early_target - waiting.early_target, still.early_target) < -60


def test_with_no_reflections_the_early_target_is_the_wanted_talker(make_room):
    listener = {"position": [4, 3, 1.5], "wants": "talker2"}
    talkers = [{"position": [5, 4, 1.5]}, {"position": [5, 2, 1.5]}]
    shares = []
    scene = simulate(make_room(listeners=[listener], talkers=talkers), shares.append)
    scene = scene.with_nodes(Layout([[4], [1, 0]]))
    np.testing.assert_allclose(scene.early_target, scene.target, atol=1e-6)
    assert shares == [0.5, 1]


def test_progress_rises_to_one(make_room):
    shares = []
    simulate(make_room(noises=[{}]), shares.append)
    assert shares == [0.5, 1]
