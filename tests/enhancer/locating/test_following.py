import numpy as np
import pytest

from dansf_audio import Enhancer, Layout, Settings, UserError

RATE = 16_000
RING = [(0.04, 0, 0), (0, 0.04, 0), (-0.04, 0, 0), (0, -0.04, 0)]
LAYOUT = Layout([[1, 2], [3, 0]], positions=RING)


def make(layout=LAYOUT, *, locate=True, **settings):
    return Enhancer(RATE, layout, Settings(mask="classic", **settings), locate=locate)


def gains_db(enhancer, block):
    """Of each node, over the second half."""
    half = len(block) // 2
    return 10 * np.log10(enhancer.process(block)[half:].var(axis=0) / block[half:, 0].var())


@pytest.mark.parametrize("settings", [{}, {"lookahead_ms": 5, "streams": 1}])
def test_one_talker_is_kept_while_the_other_is_still_shown(plane_waves, settings):
    enhancer, left, right = make(**settings), *(plane_waves([(a, 0.2, 2)]) for a in (70, -60))
    enhancer.process(left)
    enhancer.keep(1)
    assert gains_db(enhancer, left).min() > -3
    assert gains_db(enhancer, right).max() < -10
    assert [(t.number, t.speaking) for t in enhancer.talkers()] == [(1, False), (2, True)]
    enhancer.keep(2)
    assert gains_db(enhancer, right).min() > -6
    assert gains_db(enhancer, left).max() < -10
    enhancer.keep(None)
    assert gains_db(enhancer, left).min() > -6


def test_a_walker_is_followed_and_a_distant_device_keeps_them_too(plane_waves):
    layout = Layout([[1, 2], [3, 0], [4, 5]], positions=[*RING, (2, 0.04, 0), (2, -0.04, 0)])
    enhancer = make(layout)

    def heard(azimuth, seconds):  # the distant device sees the talker in a fixed direction
        near = plane_waves([(azimuth, 0, 9)], seconds=seconds)
        return np.hstack([near, plane_waves([(-50, 0, 9)], RING[1::2], seconds=seconds)])

    enhancer.process(heard(0, 1.28))
    enhancer.keep(1)
    for azimuth in range(0, 120, 6):
        enhancer.process(heard(azimuth, 0.16))
    assert gains_db(enhancer, heard(120, 1.28)).min() > -8
    assert [round(talker.azimuth_deg / 5) for talker in enhancer.talkers()] == [24]


def test_a_switch_makes_no_click(plane_waves):
    """Under a loud hum, any jump of the filters would show as a step in the quiet output."""
    enhancer = make(lookahead_ms=5, streams=1)
    enhancer.process(plane_waves([(70, 0.2, 1), (-60, 1.1, 2)]))
    hum = 0.3 * np.sin(2 * np.pi * 220 * np.arange(2 * RATE)[:, None] / RATE + [0, 0.1, 0.2, 0.1])
    out = []
    for block, number in zip(np.split(hum, 8), [None, 1, 2, None, 2, 1, 1, None], strict=True):
        enhancer.keep(number)
        out.append(enhancer.process(block))
    bend = np.abs(np.diff(np.concatenate(out)[3000:], 2, axis=0)).max()
    assert bend < 2 * np.abs(np.diff(hum, 2, axis=0)).max()


def test_locating_changes_no_output_and_reset_forgets_the_choice(plane_waves):
    sound, enhancer = plane_waves([(70, 0.2, 1)], seconds=1), make()
    plain = make(locate=False).process(sound)
    np.testing.assert_array_equal(enhancer.process(sound), plain)
    enhancer.keep(1)
    enhancer.process(sound)
    enhancer.reset()
    assert (enhancer.talkers(), enhancer.kept) == ((), None)
    np.testing.assert_array_equal(enhancer.process(sound), plain)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "no talker 1"),
        ({"locate": False}, "locate=True"),
        ({"layout": Layout([[0], [1]])}, "positions"),
        ({"link_kbps": 64}, "link_kbps"),
        ({"target": "nearest"}, "nearest"),
        ({"problem": "lcmv", "direction_deg": 0, "null_deg": 90}, "null"),
        ({"layout": Layout([[0, 1]], positions=RING, talkers=[(1, 0, 0)])}, "their own"),
        ({"layout": Layout([[0], [1]], positions=RING), "mode": "local"}, "two microphones"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(UserError, match=words):
        make(**options).keep(1)
