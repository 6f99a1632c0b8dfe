import numpy as np
import pytest
from scipy.signal import butter, fftconvolve, sosfilt

from dansf_audio import Layout, Settings
from dansf_audio.evaluation import beams
from dansf_audio.evaluation.comparison import Version, process, room_recording
from dansf_audio.simulation.scene import simulate
from dansf_audio.simulation.schema import Room


def test_a_delayed_difference_of_two_microphones_is_a_cardioid():
    layout = Layout([[0, 1]], positions=[(0, 343 / 16_000, 0), (0, 0, 0)])
    taps = np.zeros((1000, 2, 1))
    taps[10, 0], taps[11, 1] = 1, -1
    version = Version("dansf", np.zeros((1, 1)), responses=(taps, 10))
    (beam,) = beams.beam_patterns(beams.array_surroundings(layout), layout, [version], 16_000)
    gains = dict(zip(beams.AZIMUTHS_DEG, beam["gain_db"]["dansf"], strict=True))
    assert min(gains, key=gains.get) == pytest.approx(270, abs=6)
    assert gains[90] - gains[0] == pytest.approx(5, abs=1)
    assert gains[90] > gains[270] + 30


def test_a_turned_head_passes_its_talker_and_the_pattern_gives_what_is_left_of_pink_noise():
    room = Room(
        size=[8, 8, 3],
        rt60_s=0,
        duration_s=3,
        listeners=[{"position": [4, 4, 1.5], "facing_deg": 70}],
        talkers=[{"position": [4, 5.5, 1.5]}],
        noises=[{"position": [2.5, 4, 1.5]}],
    )
    scene, settings = simulate(room), Settings(mask="classic", dereverb=False)
    version = process(room_recording(scene, settings), settings, with_spatial=True)
    beam = beams.beam_patterns(beams.room_surroundings(scene), scene.layout, [version], 16_000)[0]
    (talker_deg,), (noise_deg,) = beam["talkers_deg"], beam["noises_deg"]
    assert (talker_deg, noise_deg) == pytest.approx((90, 180), abs=4)
    gains = np.interp([talker_deg, noise_deg], beams.AZIMUTHS_DEG, beam["gain_db"]["dansf"])
    assert gains[0] == pytest.approx(0, abs=2)
    noise = scene.noise[:, :, None]
    filtered = fftconvolve(noise, version.responses[0], axes=0).sum(axis=1)[: len(noise), 0]
    band = butter(8, beams.BAND_HZ, "bandpass", fs=16_000, output="sos")
    before, after = sosfilt(band, [noise[:, 0, 0], filtered]).std(axis=1)
    assert -5 > gains[1] == pytest.approx(20 * np.log10(after / before), abs=1)
