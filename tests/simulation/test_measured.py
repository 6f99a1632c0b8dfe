import numpy as np
import pytest
import sofar
import soundfile

from dansf_audio import Layout, UserError, render_room
from dansf_audio.errors import InputWarning
from dansf_audio.reports.metrics import si_sdr_db
from dansf_audio.simulation.scene import simulate

UNPLACED = {"size": None, "rt60_s": None, "listeners": [{"microphones": 1}]}


def pulses(rate=16_000):
    """(taps, 2): the right ear hears half as much 1 ms later, and the left an echo after 0.1 s."""
    taps = np.zeros((rate // 5, 2))
    taps[rate // 100, 0], taps[rate * 11 // 1000, 1], taps[rate * 11 // 100, 0] = 0.8, 0.4, 0.2
    return taps


def late(signal, count):
    return np.pad(signal, (count, 0))[: len(signal)]


def write_sofa(path, responses, **fields):
    """responses: (measurements, receivers, taps), of sources at 0, 90 and 270 degrees"""
    sofa = sofar.Sofa("SimpleFreeFieldHRIR")
    sofa.Data_IR, sofa.Data_SamplingRate = responses, 16_000
    sofa.SourcePosition = [[0, 0, 1], [90, 0, 1], [270, 0, 1]]
    for name, value in fields.items():
        setattr(sofa, name, value)
    sofar.write_sofa(str(path), sofa)


@pytest.fixture
def hear(make_room, tmp_path):
    soundfile.write(tmp_path / "a.wav", pulses(), 16_000, "FLOAT")

    def through(response="a.wav", **keys):
        return simulate(make_room(**UNPLACED, talkers=[{"response": response, **keys}]))

    return through


def test_a_response_is_used_whole_and_its_early_part_is_the_early_target(hear):
    scene = hear()
    direct = scene.early_target[:, 0]
    np.testing.assert_allclose(scene.target[:, 0], direct + late(direct, 1600) / 4, atol=1e-5)
    np.testing.assert_allclose(scene.target[:, 1], late(direct, 16) / 2, atol=1e-5)
    assert (scene.layout.positions, scene.warnings) == (None, ())


def test_another_rate_another_order_and_a_sofa_file_give_the_same_sound(hear, tmp_path):
    soundfile.write(tmp_path / "b.flac", pulses(48_000)[:, [1, 1, 0]], 48_000, "PCM_24")
    responses = np.stack([pulses().T[::-1], np.ones((2, 3200)), pulses().T])
    responses[2, 1] = np.roll(responses[2, 1], -16)
    write_sofa(tmp_path / "c.sofa", responses, Data_Delay=[[0, 0], [0, 0], [0, 16]])
    wanted = hear().mixture.ravel()
    assert si_sdr_db(hear("b.flac", channels=[3, 1]).mixture.ravel(), wanted) > 30
    for keys in {"measurement": 3}, {"azimuth_deg": -90}, {"azimuth_deg": 0, "channels": [2, 1]}:
        np.testing.assert_allclose(hear("c.sofa", **keys).mixture.ravel(), wanted, atol=1e-5)


def test_responses_keep_their_gains_at_any_rate_and_beside_a_traced_source(make_room, tmp_path):
    unit = np.zeros(1000)
    unit[200] = 0.5
    soundfile.write(tmp_path / "half.wav", unit, 44_100, "FLOAT")
    talkers = [
        {"name": "traced", "position": [6, 3, 1.5], "audio": "voice-1"},
        {"response": "half.wav", "audio": "voice-1"},
    ]
    device = {"position": [4, 3, 1.5], "microphones": 1, "wants": "traced"}
    scene = simulate(make_room(listeners=[], devices=[device], talkers=talkers))
    assert scene.snr_db(0) == pytest.approx(0, abs=0.3)


def test_the_nearest_talker_is_the_one_whose_response_peaks_highest(make_room, tmp_path):
    for name, gains in ("a", [0.1, 1]), ("b", [1, 0.1]):
        soundfile.write(tmp_path / f"{name}.wav", np.array([gains]), 16_000, "FLOAT")
    talkers = [{"response": "a.wav"}, {"response": "b.wav"}]
    scene = simulate(make_room(**UNPLACED, talkers=talkers, target="nearest"))
    assert scene.geometry.targets() == [1, 0]


@pytest.mark.parametrize(
    ("response", "keys", "message"),
    [
        ("a.wav", {"channels": [1]}, "gives 1 channels, and the listeners and devices have 2"),
        ("a.wav", {"channels": [1, 3]}, "has channels 1 to 2"),
        ("a.wav", {"measurement": 1}, "is no SOFA file"),
        ("a.wav", {"position": [1, 1, 1]}, "position needs the room's size"),
        ("silent.wav", {}, "is silent"),
        ("nan.wav", {}, "not numbers"),
        ("long.wav", {}, "not a recording"),
        ("text.sofa", {}, "is not a SOFA file"),
        ("c.sofa", {}, "has measurements 1 to 3"),
        ("c.sofa", {"measurement": 4}, "has measurements 1 to 3"),
        ("c.sofa", {"azimuth_deg": 80}, "the nearest is at 90.0"),
    ],
)
def test_a_wrong_response_is_refused(hear, tmp_path, response, keys, message):
    sounds = {"silent": (9, 0), "nan": (9, np.nan), "long": (13 * 8000, 0.1)}
    for name, (length, value) in sounds.items():
        soundfile.write(tmp_path / f"{name}.wav", np.full((length, 2), value, float), 8000, "FLOAT")
    (tmp_path / "text.sofa").write_text("no responses")
    if response == "c.sofa":
        write_sofa(tmp_path / response, np.ones((3, 2, 8)))
    with pytest.raises(ValueError, match=message):
        hear(response, **keys)


def test_python_renders_a_room_with_other_keys_and_passes_on_its_warnings(tmp_path):
    soundfile.write(tmp_path / "a.wav", pulses() * [1, 0], 16_000, "FLOAT")
    sources = 'talkers = [{ response = "a.wav" }]\nnoises = [{ response = "a.wav" }]'
    (tmp_path / "lab.toml").write_text(f"devices = [{{}}]\nstreams = 1\n{sources}")
    with pytest.warns(InputWarning, match="silent in channel 2"):
        room = render_room(tmp_path / "lab.toml", duration_s=1, snr_db=20)
    assert (room.layout, room.settings.streams) == (Layout([[0, 1]]), 1)
    assert room.speech[:, 0].std() / room.noise[:, 0].std() == pytest.approx(10, rel=0.01)
    np.testing.assert_array_equal(room.mixture, room.speech + room.noise)
    with pytest.raises(UserError, match="did you mean snr_db"):
        render_room("cafe", snr=3)
