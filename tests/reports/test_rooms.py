import pytest

from dansf_audio import Settings
from dansf_audio.clocks.timeline import Clock
from dansf_audio.inputs.aligned import Aligned
from dansf_audio.io.takes import Samples
from dansf_audio.reports.rooms import score_room
from dansf_audio.simulation.scene import simulate
from dansf_audio.simulation.schema import Room


def test_an_aligned_output_is_scored_against_a_target_that_moved_with_it():
    devices = [{"position": [2, 2, 1]}, {"position": [2, 3, 1], "start_s": 0.25}]
    talkers = [{"position": [3, 2.5, 1]}]
    room = Room(size=[5, 4, 3], rt60_s=0, duration_s=1, devices=devices, talkers=talkers)
    scene = simulate(room)
    aligned = Aligned(Samples(scene.mixture, 16_000), scene.layout.nodes, [Clock(), Clock(-4000)])
    output = next(aligned.blocks())[:, [0, 2]]
    assert score_room(scene, output, Settings(), aligned.like)[1]["after"]["si_sdr_db"] > 35
    assert score_room(scene, output, Settings())[1]["after"]["si_sdr_db"] < 0


@pytest.mark.parametrize("dereverberates", [False, True])
def test_the_settings_choose_the_target(dereverberates):
    settings = Settings(dereverb=dereverberates)
    places = {"devices": [{"position": [1, 2, 1]}], "talkers": [{"position": [4, 2.5, 1]}]}
    scene = simulate(Room(size=[5, 4, 3], rt60_s=0.6, duration_s=0.4, **places))
    early, whole = (score_room(scene, x, settings)[0] for x in (scene.early_target, scene.target))
    best, other = (early, whole) if dereverberates else (whole, early)
    assert best["after"]["si_sdr_db"] > 100 > 20 > other["after"]["si_sdr_db"]
    assert best["target"] == ("early" if dereverberates else "reverberant")
