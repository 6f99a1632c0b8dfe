"""Wanting one talker: in front, in a direction, at a place, or with a null on another."""

import numpy as np
import pytest

from dansf_audio import Enhancer, Layout, Settings, UserError
from dansf_audio.enhancer.component_filtering import trace

RATE = 16_000
ANGLES = np.radians(60 * np.arange(6))
RING = 0.06 * np.stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES], axis=1)
HALVES = [[0, 1, 2], [3, 4, 5]]
EARS = np.array([[x, y, 0] for y in (0.1, -0.1) for x in (0.01, 0, -0.01)])


def place(degrees, metres=50):
    return metres * np.cos(np.radians(degrees)), metres * np.sin(np.radians(degrees)), 0.0


@pytest.fixture
def two_talkers(bursts, delayed, sound):
    """Each node's gain in dB for each talker, when the mask takes both for speech."""

    def gains_db(microphones, places, layout, **settings):
        rng = np.random.default_rng(0)
        talkers = [
            delayed(
                bursts(rng, 4 * RATE, RATE, period_s),
                (np.linalg.norm(microphones - at, axis=1) - np.linalg.norm(at)) / 343,
                RATE,
            )
            for at, period_s in zip(places, (0.5, 0.37), strict=True)
        ]
        both = sound(sum(talkers), 0.003 * rng.standard_normal(talkers[0].shape))
        enhancer = Enhancer(RATE, layout, Settings(**settings), mask=both.oracle)
        references = [node[0] for node in enhancer.layout.nodes]
        return [
            20 * np.log10(out[2 * RATE :].std(axis=0) / dry[2 * RATE :, references].std(axis=0))
            for out, dry in zip(trace(enhancer, both.mixture, talkers)[1], talkers, strict=True)
        ]

    return gains_db


@pytest.mark.parametrize("settings", [{}, {"lookahead_ms": 5}, {"streams": 1}], ids=str)
def test_front_keeps_the_talker_in_front(two_talkers, settings):
    front, side = two_talkers(EARS, [place(0), place(60)], HALVES, target="front", **settings)
    assert np.all(front > -3)
    assert np.all(side < -10)


def test_front_finds_an_ear_whose_polarity_is_inverted(bursts, delayed, sound):
    rng, signs = np.random.default_rng(0), np.repeat([1, -1], 3)
    front, side = (
        signs
        * delayed(bursts(rng, 3 * RATE, RATE, period_s), -EARS @ place(degrees, 1) / 343, RATE)
        for degrees, period_s in [(0, 0.5), (60, 0.37)]
    )
    talker, rival, _ = sound(front, side + 0.003 * rng.standard_normal(side.shape)).gains_db(
        HALVES, target="front"
    )
    assert np.all(talker > -3)
    assert np.all(rival < -10)


def test_the_direction_outweighs_a_mask_that_misses_the_talker(bursts, delayed, sound):
    rng = np.random.default_rng(0)
    front, side = (
        delayed(bursts(rng, 4 * RATE, RATE, period_s), -EARS @ place(degrees, 1) / 343, RATE)
        for degrees, period_s in [(0, 0.5), (60, 0.37)]
    )
    misled = sound(side, front + 0.003 * rng.standard_normal(front.shape))
    rival, talker, _ = misled.gains_db(HALVES, target="front")
    assert np.all(talker > -3)
    assert np.all(rival < -10)


def test_speech_keeps_both_talkers(two_talkers):
    assert np.all(np.array(two_talkers(EARS, [place(0), place(60)], HALVES)) > -1.5)


def test_other_nodes_follow_the_listener_along_a_line(two_talkers):
    table = np.array([[x, y, 0] for y in (0.5, 0.9) for x in (0.3, 0.35)])
    front, side = two_talkers(
        np.vstack([EARS, table]),
        [place(0), place(60)],
        [*HALVES, [6, 7], [8, 9]],
        target="front",
        topology="line",
    )
    assert np.all(front - side > 6)


@pytest.mark.parametrize("wanted", [0, 1])
def test_a_direction_picks_its_talker(two_talkers, wanted):
    degrees, layout = (100, -20), Layout(HALVES, positions=RING.tolist())
    gains = two_talkers(RING, [*map(place, degrees)], layout, direction_deg=degrees[wanted])
    assert np.all(gains[wanted] > -3)
    assert np.all(gains[1 - wanted] < -10)


def test_nodes_keep_different_talkers(two_talkers):
    places = [place(100, 2), place(-20, 2)]
    layout = Layout(HALVES, listeners=(), positions=RING.tolist(), talkers=places)
    first, second = two_talkers(RING, places, layout)
    assert np.all((first - second) * [1, -1] > 10)


@pytest.mark.parametrize("mode", ["dansf", "central"])
def test_a_null_holds_for_sound_too_weak_to_be_learnt(bursts, delayed, sound, mode):
    rng, layout = np.random.default_rng(0), Layout(HALVES, positions=RING.tolist())
    talker, probe = (
        delayed(source, -RING @ place(degrees, 1) / 343, RATE)
        for source, degrees in [(bursts(rng, 3 * RATE, RATE), 0), (rng.normal(0, 1, 3 * RATE), 120)]
    )
    scene = sound(talker, 0.01 * rng.standard_normal(talker.shape))

    def gains_db(**null):
        settings = Settings(problem="lcmv", mode=mode, direction_deg=0, **null)
        enhancer = Enhancer(RATE, layout, settings, mask=scene.oracle)
        parts = trace(enhancer, scene.mixture, [talker, probe])[1]
        pairs = zip(parts, (talker, probe), strict=True)
        return [
            20 * np.log10(out[2 * RATE :, 0].std() / dry[2 * RATE :, 0].std()) for out, dry in pairs
        ]

    plain, nulled = gains_db(), gains_db(null_deg=120)
    assert abs(nulled[0]) < 1
    assert nulled[1] < plain[1] - 8


@pytest.mark.parametrize(
    ("layout", "settings", "message"),
    [
        (Layout([[0, 1]]), {"target": "front"}, "needs two ears"),
        (Layout([[0], [1], [2]]), {"target": "front", "edges": [(1, 3), (2, 3)]}, "needs a link"),
        (Layout(HALVES), {"direction_deg": 10}, "needs the microphones' positions"),
        (Layout(HALVES, talkers=[place(0), None]), {}, "give positions"),
        (
            Layout(HALVES, positions=RING.tolist(), talkers=[place(0), place(90)]),
            {"streams": 1},
            "set streams to at least 2",
        ),
    ],
)
def test_a_target_that_cannot_be_met_is_refused(layout, settings, message):
    with pytest.raises(UserError, match=message):
        Enhancer(RATE, layout, Settings(**settings))
