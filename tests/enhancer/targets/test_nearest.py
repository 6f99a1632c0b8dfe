"""Each node keeps its own talker, with unknown gains and with no help from a model."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from dansf_audio import Enhancer, Layout, Settings
from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.component_filtering import trace
from dansf_audio.enhancer.notes import write_notes
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.targets.nearness_detector import NearnessDetector
from dansf_audio.enhancer.targets.turns import Turn

RATE, TURN_S = 8000, 1.0


@pytest.fixture
def table(bursts, sound):
    """People take turns twice. Gives the Enhancer, and each one's gain in dB at each node.

    distances: (microphones, people) in metres
    device: from the level at the first microphone to its gain, both at each sample
    """

    def run(distances, nodes=None, device=None, **settings):
        rng, (n_channels, n_people) = np.random.default_rng(0), np.shape(distances)
        n = int(2 * n_people * TURN_S * RATE)
        turn, gains = np.arange(n) // int(TURN_S * RATE), 10 ** rng.uniform(-0.5, 0.5, n_channels)
        people = []
        for k, metres in enumerate(np.transpose(distances)):
            voice = bursts(rng, n, RATE, 0.25) * (turn % n_people == k) * rng.uniform(0.7, 1.4)
            heard = [0.2 / each * np.roll(voice, round(each / 343 * RATE)) for each in metres]
            people.append(gains * np.transpose(heard))
        noise = gains * 3e-4 * rng.standard_normal((n, n_channels))
        if device:
            course = device(
                np.sqrt(uniform_filter1d(sum(people)[:, 0] ** 2, 400).clip(0)) / gains[0]
            )
            for part in (*people, noise):
                part[:, 0] *= course
        scene = sound(sum(people), noise, RATE)
        nodes = nodes or [[k] for k in range(n_channels)]
        enhancer = Enhancer(RATE, nodes, Settings(target="nearest", **settings), mask=scene.oracle)
        late, references = slice(n // 2, None), [node[0] for node in nodes]
        shares = zip(trace(enhancer, scene.mixture, people)[1], people, strict=True)
        ratios = [
            out[late].std(axis=0) / each[late, references].std(axis=0) for out, each in shares
        ]
        return enhancer, 20 * np.log10(ratios).T

    return run


def seats(count):
    return np.where(
        np.eye(count), 0.2, 0.9 + 0.15 * np.abs(np.subtract.outer(range(count), range(count)))
    )


def assert_each_keeps_its_own(gains_db):
    own = np.eye(len(gains_db), dtype=bool)
    assert gains_db[own].min() > -2
    assert gains_db[~own].max() < -10


@pytest.mark.parametrize(
    "settings",
    [{}, {"lookahead_ms": 5}, {"problem": "lcmv"}, {"topology": "line"}, {"mode": "central"}],
    ids=str,
)
def test_each_node_keeps_its_own_talker(table, settings):
    assert_each_keeps_its_own(table(seats(3), **settings)[1])


DEVICES = {
    "gate": lambda level: level > 0.003,
    "expander": lambda level: np.clip(level / 0.01, 0.03, 1),
    "gain control": lambda level: 0.05 / maximum_filter1d(level + 0.005, 2401, origin=1200),
    "late start": lambda level: np.arange(len(level)) > 1.4 * RATE,
}


@pytest.mark.parametrize("device", DEVICES)
def test_no_device_takes_a_voice_out(table, device):
    enhancer, gains_db = table(seats(2), device=DEVICES[device])
    assert_each_keeps_its_own(gains_db)
    assert enhancer.notes() == []


def test_eight_people(table):
    assert_each_keeps_its_own(table(seats(8), dereverb=False)[1])


def test_nodes_of_several_microphones(table):
    distances = np.repeat(seats(2), 3, axis=0) + np.tile([0, 0.04, 0.09], 2)[:, None]
    assert_each_keeps_its_own(table(distances, [[0, 1, 2], [3, 4, 5]])[1])


def test_two_nodes_at_one_person_both_keep_them_and_a_spare_node_keeps_nobody(table):
    _, gains_db = table([*seats(2), [0.23, 1.1], [0.8, 0.8]])
    assert_each_keeps_its_own(gains_db[:2])
    assert_each_keeps_its_own(gains_db[[2, 1]])
    assert gains_db[3].max() < -10


def test_a_node_that_is_silenced_is_named():
    turns = [Turn(0, 0.0, 4.0), Turn(2, 5.0, 5.1)]
    plan = Plan(RATE, Layout([[0], [1], [2]], ["ann", "bo", "cy"]), Settings(target="nearest"))
    notes = write_notes(plan, [], turns, 6 * RATE)
    assert [note.split(",")[0] for note in notes] == ["bo is almost silent", "cy is almost silent"]


def test_the_turns_are_reported(table):
    turns = table(seats(2))[0].turns()
    assert [turn.node for turn in turns] == [0, 1, 0, 1]
    np.testing.assert_allclose(
        [turn[1:] for turn in turns], [[k + 0.12, k + 1] for k in range(4)], atol=0.35
    )


def test_two_minutes_of_one_talker_or_of_silence_erase_nothing():
    framing, rng = Framing(RATE, low_delay=False), np.random.default_rng(0)
    detector, live = NearnessDetector(np.array([1]), framing), np.ones(2, bool)
    spill = 0.2 * np.exp(-2j * np.pi * 0.003 * framing.frequencies)
    paths = {"own": [1 + 0 * spill, spill], "other": [spill, 1 + 0 * spill], "nobody": 0}
    speaking = np.arange(64) % 16 > 7

    def lead(seconds, talker):
        """The mean lead in the last second's syllables. The other microphone has more gain."""
        for _ in range(seconds):
            sounds = rng.standard_normal((64, 3, framing.n_bins, 2)).view(complex)[..., 0]
            frames = sounds[:, 1:] + 100 * speaking[:, None, None] * sounds[:, :1] * paths[talker]
            found = [detector.step(x, live, None) for x in (frames * [[1], [5]]).astype("c8")]
        return np.mean([found[k].lead for k in np.flatnonzero(speaking)])

    lead(3, "own")
    assert lead(60, "other") == pytest.approx(-1.7, abs=0.7)
    lead(60, "nobody")
    assert lead(1, "own") == pytest.approx(1.7, abs=0.7)


@pytest.mark.parametrize(
    ("keys", "widths"),
    [({}, [2, 3, 4]), ({"streams": 1}, [1, 1, 1]), ({"topology": "full"}, [2, 2, 2])],
)
def test_a_link_takes_the_streams_that_it_needs_unless_told(keys, widths):
    settings = Settings(**{"target": "nearest", "topology": "line", **keys})
    plan = Plan(RATE, Layout(np.arange(12).reshape(4, 3)), settings)
    assert [plan.widths[k, k + 1] for k in range(3)] == widths
