import numpy as np
import pytest
import sofar

from dansf_audio.errors import UserError
from dansf_audio.evaluation.cues import measure_cues
from dansf_audio.simulation.receivers import SphereHead, unit_vectors
from dansf_audio.simulation.scene import simulate
from dansf_audio.simulation.sofa import load_sofa

AZIMUTHS = np.arange(0, 360, 15.0)


def write_sphere(path, *, cartesian=False, mirrored=False, azimuths=AZIMUTHS, **fields):
    """A SOFA file that holds the rigid sphere, measured at 48 kHz."""
    directions = unit_vectors(np.radians(azimuths), 0.0)
    sofa = sofar.Sofa("SimpleFreeFieldHRIR")
    sofa.Data_IR = np.roll(np.fft.irfft(SphereHead().spectra(directions, 48_000, 256)), 64, -1)
    sofa.Data_SamplingRate = 48_000
    sofa.SourcePosition = np.c_[
        -azimuths % 360 if mirrored else azimuths, 0 * azimuths, azimuths**0
    ]
    if cartesian:
        sofa.SourcePosition = 1.2 * directions
        sofa.SourcePosition_Type, sofa.SourcePosition_Units = "cartesian", "metre"
    for name, value in fields.items():
        setattr(sofa, name, value)
    sofar.write_sofa(str(path), sofa)
    return path.name


@pytest.fixture
def hear(make_room, hiss):
    """The cues of a talker 45° to the left, and the warnings."""

    def through(**head):
        listener = {"position": [4, 3, 1.5], **head}
        talker = {"position": [5, 4, 1.5], "audio": hiss}
        scene = simulate(make_room(listeners=[listener], talkers=[talker]))
        return measure_cues(scene.target, 16_000), scene.warnings

    return through


@pytest.mark.parametrize("form", [{}, {"cartesian": True}, {"mirrored": True}])
def test_a_file_of_the_sphere_sounds_like_the_sphere(tmp_path, hear, form):
    expected, _ = hear(microphones=1)
    cues, warnings = hear(head=write_sphere(tmp_path / "tête.sofa", **form))
    np.testing.assert_allclose(cues.itd_us, expected.itd_us, atol=5)
    np.testing.assert_allclose(cues.ild_db, expected.ild_db, atol=0.3)
    assert any("reversed" in line for line in warnings) == ("mirrored" in form)


def on_circle(azimuths_deg, radius=1.0):
    return np.c_[azimuths_deg % 360, 0 * azimuths_deg, np.full(len(azimuths_deg), radius)]


CARTESIAN = {"SourcePosition_Type": "cartesian", "SourcePosition_Units": "metre"}
SPHERICAL = {"ListenerView_Type": "spherical", "ListenerView_Units": "degree, degree, metre"}
RING = unit_vectors(np.radians(AZIMUTHS), 0.0)
OFF_CENTRE = RING + np.array([0.5, 0.2, 0])
POSES = {
    "facing +y": {"ListenerView": [0, 2, 0], "SourcePosition": on_circle(AZIMUTHS + 90)},
    "a spherical view": {
        **SPHERICAL,
        "ListenerView": [90, 0, 1],
        "SourcePosition": on_circle(AZIMUTHS + 90),
    },
    "a spherical view and up": {**SPHERICAL, "ListenerView": [0, 0, 1], "ListenerUp": [0, 90, 1]},
    "in a room's frame": {
        **CARTESIAN,
        "ListenerPosition": [3, 2, 1.5],
        "SourcePosition": RING + np.array([3, 2, 1.5]),
    },
    "off the centre of a spherical grid": {
        "ListenerPosition": [0.5, 0.2, 0],
        "SourcePosition": np.c_[
            np.degrees(np.arctan2(OFF_CENTRE[:, 1], OFF_CENTRE[:, 0])) % 360,
            0 * AZIMUTHS,
            np.linalg.norm(OFF_CENTRE, axis=1),
        ],
    },
    "on a turntable": {"ListenerView": RING * [1, -1, 1], "SourcePosition": [0, 0, 2]},
    "lying on its right ear": {
        **CARTESIAN,
        "ListenerUp": [0, -1, 0],
        "SourcePosition": RING[:, [0, 2, 1]],
    },
}


@pytest.mark.parametrize("fields", POSES.values(), ids=POSES)
def test_directions_are_those_seen_from_the_listeners_pose(tmp_path, fields):
    head = load_sofa(tmp_path / write_sphere(tmp_path / "a.sofa", **fields))
    np.testing.assert_allclose(head.directions, RING, atol=1e-9)
    assert head.warnings == []


def test_a_pose_that_the_responses_contradict_is_ignored_with_a_warning(tmp_path):
    head = load_sofa(tmp_path / write_sphere(tmp_path / "a.sofa", ListenerView=[1, 0.15, 0]))
    np.testing.assert_allclose(head.directions, RING, atol=1e-9)
    assert "pose" in head.warnings[0]


def test_a_file_with_no_sources_behind_is_used_with_a_warning(tmp_path, hear):
    _, warnings = hear(head=write_sphere(tmp_path / "a.sofa", azimuths=np.arange(-90, 91.0, 15)))
    assert "no sources behind" in warnings[0]


def test_wrong_files_and_receivers_are_refused(tmp_path, hear):
    (tmp_path / "text.sofa").write_text("not a head")
    with pytest.raises(UserError, match="not a SOFA file"):
        hear(head="text.sofa")
    with pytest.raises(UserError, match="no head file"):
        hear(head="missing.sofa")
    with pytest.raises(UserError, match="has receivers 1 to 2"):
        hear(head=write_sphere(tmp_path / "a.sofa"), left=[1, 3])


def test_measured_heads_place_a_talker_on_the_left(shared, hear):
    paths = sorted((shared / "data" / "heads").glob("*.sofa"))
    assert paths
    for path in paths:
        cues, _ = hear(head=str(path))
        assert 330 < cues.itd_us[0] < 550, path.name
        assert cues.ild_db[0, -6:].mean() > 5, path.name
