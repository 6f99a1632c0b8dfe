import numpy as np
import pytest

from dansf_audio import Layout, UserError
from dansf_audio.enhancer.locating.array_model import find_array_model, wrapped
from dansf_audio.enhancer.locating.locator import Locator

RING = [(0.04, 0, 0), (0, 0.04, 0), (-0.04, 0, 0), (0, -0.04, 0)]
TILTED = [(0.87 * x, y, 0.5 * x) for x, y, _ in RING]
UPRIGHT = [(0, y, x) for x, y, _ in RING]
SOLID = [*RING[:3], (0, -0.02, 0.05)]
ALONG_X, ALONG_Y = [(0.04 * k, 0, 0) for k in range(4)], [(0, -0.04 * k, 0) for k in range(4)]


def model_of(positions):
    return find_array_model(Layout([range(len(positions))], positions=positions))


def locate(sound, positions=RING, rate=16_000):
    return Locator(rate, model_of(positions), "classic").process(sound)


@pytest.mark.parametrize(
    ("positions", "rate", "azimuth", "elevation", "found"),
    [
        (RING, 16_000, 179, 0, 179),
        (RING, 8000, -57, 45, -57),
        (RING, 44_100, 90, -20, 90),
        (TILTED, 16_000, 122, 0, 122),
        (TILTED, 16_000, -50, 15, -50),
        (SOLID, 16_000, -110, 30, -110),
        (UPRIGHT, 16_000, 140, 30, 40),
        (ALONG_Y, 16_000, -150, 0, -30),
        (ALONG_X, 16_000, -61, 0, 61),
        (ALONG_Y[::3], 16_000, 22, 0, 22),
    ],
)
def test_the_azimuth(plane_waves, positions, rate, azimuth, elevation, found):
    sound = plane_waves(
        [(azimuth, 0.3, 1)], positions, seconds=1, rate=rate, elevation_deg=elevation
    )
    updates = locate(sound, positions, rate)
    (talker,) = updates[-1]
    assert len(updates) in (9, 10)
    assert abs(wrapped(talker.azimuth_deg - found)) < 1.5


def test_two_at_once_beside_a_steady_source_that_is_as_loud(plane_waves):
    steady = sum(np.roll(plane_waves([(-130, 0, 2)]), 640 * (k + 9), axis=0) for k in range(4)) / 2
    talkers = locate(plane_waves([(0, 0.5, 2), (70, 0.5, 2)]) + steady)[-1]
    assert sorted(talker.azimuth_deg for talker in talkers) == pytest.approx([0, 70], abs=3)
    assert all(talker.speaking for talker in talkers)


def test_neither_blocks_nor_gains_nor_broken_samples_matter(plane_waves):
    sound = plane_waves([(35, 0.4, 1.5)], seconds=1.5)
    locator = Locator(16_000, model_of(RING), "classic")
    pieces = [each for block in np.array_split(sound, 101) for each in locator.process(block)]
    assert pieces == locate(sound)
    sound *= np.float32([0, 0.3, 1, 2]) / 100
    sound[:1000], sound[3000:3010, 2], sound[3500, 1] = 0, np.nan, np.inf
    assert [talker.azimuth_deg for talker in locate(sound)[-1]] == pytest.approx([35], abs=2)


def test_the_array_is_the_first_group_of_microphones_that_can_tell_a_direction():
    places = [(3, 0, 0), *RING, (0, 2, 0), (0, 2.1, 0)]
    model = find_array_model(Layout([[0], [1, 2], [3, 4], [5, 6]], positions=places))
    assert (model.nodes, model.columns, model.facing_deg) == ([1, 2], [1, 2, 3, 4], None)


@pytest.mark.parametrize("places", [[(0, 0, 0), (0, 0, 0.1)], [(0, 0, 0), (0, 40, 0)], [(0, 0, 0)]])
def test_microphones_that_show_no_azimuth_are_refused(places):
    with pytest.raises(UserError, match="side by side"):
        model_of(places)
