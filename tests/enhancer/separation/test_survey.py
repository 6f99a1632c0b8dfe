import numpy as np
import pytest

from dansf_audio import Layout, Settings
from dansf_audio.enhancer.separation import survey as survey_module
from dansf_audio.enhancer.separation.gathering import Gatherer
from dansf_audio.enhancer.separation.places import Place, merge_places
from dansf_audio.enhancer.separation.survey import Survey

NODES = [[0, 1], [2, 3]]
SPREAD = [(0, 0, 0), (1.5, 0.2, 0), (0.3, -1.4, 0), (-1.1, 0.9, 0)]


def survey(mixture, layout, rate=8000, block=10_000, **keys):
    surveying = Survey(rate, layout, Settings(target="each", **keys))
    for first in range(0, len(mixture), block):
        surveying.add(mixture[first : first + block])
    return surveying.finish()


def strongest(people, start_s, end_s):
    return int(people.activity[round(start_s / 0.256) : round(end_s / 0.256)].sum(0).argmax())


@pytest.fixture(scope="module")
def three(meeting, ring, seat):
    turns = [(0, seat(100), 0.2, 2.6), (1, seat(-20), 2.2, 5.2), (2, seat(-130), 4.8, 6.6)]
    return meeting(ring(4), turns)[0]


def test_people_are_listed_as_they_first_speak_with_their_directions(three, ring):
    people = survey(three, Layout(NODES, positions=ring(4)))
    assert people.azimuths_deg == pytest.approx([100, -20, -130], abs=4)
    assert [strongest(people, *span) for span in [(0, 2), (3, 4.5), (5.5, 7)]] == [0, 1, 2]
    blind = survey(three, Layout(NODES), block=777)
    assert blind.azimuths_deg == [None] * 3
    assert np.array_equal(blind.activity, people.activity)


def test_a_given_count_drops_the_least_heard_or_adds_silent_tracks(three, ring):
    layout = Layout(NODES, positions=ring(4))
    assert survey(three, layout, talkers=2).azimuths_deg == pytest.approx([100, -20], abs=4)
    people = survey(three, layout, talkers=5)
    assert people.n_found == 3
    assert people.activity.any(axis=0).tolist() == [True] * 3 + [False] * 2


def test_a_machine_is_no_person(meeting, ring, seat):
    mixture, _ = meeting(ring(4), [(0, seat(40), 2, 4.7)], 16_000)
    delays = np.dot(ring(4), seat(-100)) / 1.2 / 343
    noise = np.fft.rfft(np.random.default_rng(1).normal(0, 0.02, len(mixture)))[:, None]
    phases = np.fft.rfftfreq(len(mixture), 1 / 16_000)[:, None] * delays
    mixture += np.fft.irfft(noise * np.exp(2j * np.pi * phases), axis=0)
    people = survey(mixture, Layout(NODES, positions=ring(4)), 16_000)
    assert people.azimuths_deg == pytest.approx([40], abs=5)


def test_a_loudspeaker_whose_signal_is_given_is_no_person(meeting, ring, seat):
    mixture, alone = meeting(ring(4), [(0, seat(100), 0.2, 5), (1, seat(-20), 5, 7)])
    playback = np.roll(alone[:, :1], -80, axis=0)
    layout = Layout(NODES, positions=ring(4), playback=[4])
    assert survey(np.hstack([mixture, playback]), layout).azimuths_deg == pytest.approx(
        [-20], abs=4
    )


def test_people_who_shift_and_fall_silent_stay_the_same(meeting, monkeypatch):
    monkeypatch.setattr(survey_module, "_STRETCH_WINDOWS", 12)
    turns = [
        (0, (0.8, 0.9, 0.3), 0.2, 2.4),
        (1, (-0.9, -0.6, 0.3), 2.4, 4.6),
        (1, (-0.82, -0.67, 0.3), 9.4, 11.4),
        (0, (0.88, 0.96, 0.3), 11.4, 13.4),
    ]
    people = survey(meeting(SPREAD, turns)[0], Layout([[0], [1], [2], [3]]))
    assert people.n_found == 2
    assert [strongest(people, *turn[2:]) for turn in turns] == [0, 1, 1, 0]
    assert not people.activity[20:36].any()


@pytest.mark.parametrize("n_samples", [0, 100, 9000])
def test_silence_gives_one_track_and_nobody(n_samples):
    people = survey(np.zeros((n_samples, 4), np.float32), Layout(NODES))
    assert (people.n_found, people.activity.shape[1]) == (0, 1)


def test_the_number_of_places_is_limited_and_no_window_is_lost():
    correlations = np.random.default_rng(0).normal(size=(60, 3, 1024)).astype(np.float32)
    places = [Place(each, np.array([k]), [k]) for k, each in enumerate(correlations)]
    merged = merge_places(places, np.ones(3, np.float32))
    assert len(merged) == 40
    assert sorted(np.concatenate([place.windows for place in merged])) == list(range(60))


def test_the_first_node_gathers_only_what_its_links_carry():
    nodes, sound = [[4], [0], [1, 2, 3]], np.random.default_rng(0).normal(0, 0.1, (3000, 5))
    gatherer = Gatherer(8000, Layout(nodes), Settings(whole_take=True, topology="line"))
    inputs = np.concatenate([gatherer.gather(sound), gatherer.rest()])
    assert gatherer.columns == [4, 0, 1]
    assert np.diag(np.corrcoef(inputs.T, sound[:, [4, 0, 1]].T), 3) == pytest.approx(1, abs=0.01)
    sent = {(link.sender, link.receiver): link.audio_numbers for link in gatherer.traffic()}
    assert sent[1, 0] == sent[2, 1] == 2 * gatherer.n_played
