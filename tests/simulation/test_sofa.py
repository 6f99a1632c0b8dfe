import numpy as np
import pytest
import sofar

from dansf_audio.errors import UserError
from dansf_audio.evaluation.cues import measure_cues
from dansf_audio.simulation.receivers import SphereHead, unit_vectors
from dansf_audio.simulation.scene import simulate

AZIMUTHS = np.arange(0, 360, 15.0)


def write_sphere(path, *, cartesian=False, mirrored=False, azimuths=AZIMUTHS):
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
